//! Prints a verb's result.

use std::io::{ErrorKind, Write};

use anyhow::Result;
use serde_json::Value;

#[derive(Clone, Copy, Debug, clap::Args)]
pub(super) struct Output {
    /// Print the result as JSON
    #[arg(long, global = true)]
    json: bool,
}

impl Output {
    /// Prints `json` on one line, or else `text`. A reader that has gone away is no error.
    pub fn print(self, json: &Value, text: &str) -> Result<()> {
        let mut out = std::io::stdout().lock();
        let written = match self.json {
            true => writeln!(out, "{json}"),
            false => writeln!(out, "{}", harmless(text)),
        };
        match written {
            Err(cause) if cause.kind() != ErrorKind::BrokenPipe => Err(cause.into()),
            _ => Ok(()),
        }
    }

    /// Prints an object on one line, or else a line for each of its fields.
    pub fn print_fields(self, json: &Value) -> Result<()> {
        let mut rows = Vec::new();
        flatten("", json, &mut rows);
        let width = rows.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
        let line = |(name, value): &(String, String)| format!("{name:width$}  {value}");
        self.print(json, &rows.iter().map(line).collect::<Vec<_>>().join("\n"))
    }
}

fn flatten(name: &str, value: &Value, rows: &mut Vec<(String, String)>) {
    let mut nested = |part: &str, value| {
        flatten(
            format!("{name}.{part}").trim_start_matches('.'),
            value,
            rows,
        );
    };
    match value {
        Value::Object(fields) => fields.iter().for_each(|(part, value)| nested(part, value)),
        Value::Array(items) => {
            for (index, item) in items.iter().enumerate() {
                nested(&index.to_string(), item);
            }
        }
        Value::String(text) => rows.push((name.into(), text.clone())),
        Value::Null => rows.push((name.into(), "none".into())),
        other => rows.push((name.into(), other.to_string())),
    }
}

/// A number with its noun, in the singular or the plural.
pub(super) fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Escapes the control characters by which text from the chain could drive a terminal.
pub(super) fn harmless(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for letter in text.chars() {
        match letter.is_control() && !matches!(letter, '\n' | '\t') {
            true => safe.extend(letter.escape_default()),
            false => safe.push(letter),
        }
    }
    safe
}
