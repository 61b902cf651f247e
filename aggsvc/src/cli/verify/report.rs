//! What `aggsvc verify` prints.

use std::{
    io::{self, Write},
    process::ExitCode,
};

use quorate_kernels::Verdict;
use serde::Serialize;

use super::formats::Name;
use crate::{
    Route,
    progress::{self, ProgressBar},
};

/// Where an item came from.
pub(super) struct Origin {
    pub(super) name: Name,
    pub(super) line: u64,
}

#[derive(Serialize)]
struct JsonLine<'a> {
    index: u64,
    line: u64,
    name: &'a Name,
    valid: bool,
    verdict: &'static str,
}

pub(super) struct Report {
    json: bool,
    valid: u64,
    invalid: u64,
    pub(super) progress: ProgressBar,
}

impl Report {
    pub(super) fn new(json: bool, input_bytes: Option<u64>) -> Self {
        Self {
            json,
            valid: 0,
            invalid: 0,
            progress: progress::bar("0 judged", input_bytes),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.valid + self.invalid == 0
    }

    /// Text names only the invalid items; JSON has a line for each.
    pub(super) fn add(&mut self, origins: &[Origin], verdicts: &[Verdict]) -> io::Result<()> {
        let mut out = Vec::new();
        for (Origin { name, line }, &verdict) in origins.iter().zip(verdicts) {
            let valid = verdict.is_valid();
            if self.json {
                serde_json::to_writer(
                    &mut out,
                    &JsonLine {
                        index: self.valid + self.invalid,
                        line: *line,
                        name,
                        valid,
                        verdict: verdict.name(),
                    },
                )?;
                out.push(b'\n');
            } else if !valid {
                // Quoted, so that a name can neither forge a line nor steer the terminal.
                let name = name.as_ref().map(|name| match name.as_str() {
                    Some(text) => format!(" {text:?}"),
                    None => format!(" {:?}", name.to_string()),
                });
                writeln!(out, "line {line}{}: {verdict}", name.unwrap_or_default())?;
            }
            *if valid {
                &mut self.valid
            } else {
                &mut self.invalid
            } += 1;
        }
        self.progress
            .set_message(format!("{} judged", self.valid + self.invalid));
        self.progress.suspend(|| io::stdout().write_all(&out))
    }

    pub(super) fn finish(self, route: Route) -> io::Result<ExitCode> {
        self.progress.finish_and_clear();
        let backend = route
            .backend
            .map(|backend| format!(", {}", backend.escape_debug()))
            .unwrap_or_default();
        let summary = format!(
            "{} valid, {} invalid ({}{backend})\n",
            self.valid, self.invalid, route.address
        );
        match self.json {
            true => io::stderr().write_all(summary.as_bytes())?,
            false => io::stdout().write_all(summary.as_bytes())?,
        }
        Ok(ExitCode::from(u8::from(self.invalid > 0)))
    }
}
