//! `quorate doctor`: finds what would stop or hinder `quorate start`, and changes nothing.

mod home;
mod machine;
mod sidecars;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;
use serde_json::json;

use super::output::{Output, count};
use crate::config::{Home, Settings, SettingsArgs};

#[derive(clap::Args)]
#[command(after_help = "\
Give it the settings that you give `quorate start`. The exit code is 1 if a check fails.

Examples:
  quorate doctor --home net/node0
  quorate doctor --aggsvc 127.0.0.1:50051 --json")]
pub(super) struct Args {
    /// The node's home [default: check only this machine, and the sidecars named]
    #[arg(long, env = "QUORATE_HOME", value_name = "DIR")]
    home: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
    #[command(flatten, next_help_heading = "Settings")]
    settings: SettingsArgs,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Status {
    Ok,
    Warning,
    Failed,
}

#[derive(Serialize)]
struct Finding {
    check: &'static str,
    status: Status,
    detail: String,
}

#[derive(Default)]
struct Findings(Vec<Finding>);

impl Findings {
    fn add(&mut self, check: &'static str, status: Status, detail: impl Into<String>) {
        let detail = detail.into();
        self.0.push(Finding {
            check,
            status,
            detail,
        });
    }

    /// Notes a failure, or passes the value on.
    fn unless_failed<T>(&mut self, check: &'static str, outcome: Result<T>) -> Option<T> {
        (outcome.map_err(|error| self.add(check, Status::Failed, format!("{error:#}")))).ok()
    }

    fn note(&mut self, check: &'static str, outcome: Result<String>) {
        if let Some(detail) = self.unless_failed(check, outcome) {
            self.add(check, Status::Ok, detail);
        }
    }

    fn with(&self, status: Status) -> u64 {
        self.0.iter().filter(|found| found.status == status).count() as u64
    }

    fn text(&self) -> String {
        let width = self.0.iter().map(|found| found.check.len()).max();
        let width = width.unwrap_or(0);
        let mut text = String::new();
        for found in &self.0 {
            let status = match found.status {
                Status::Ok => "ok",
                Status::Warning => "warning",
                Status::Failed => "FAILED",
            };
            text += &format!("{status:7}  {:width$}  {}\n", found.check, found.detail);
        }
        let failures = count(self.with(Status::Failed), "failure");
        let warnings = count(self.with(Status::Warning), "warning");
        text + &format!("{failures}, {warnings}")
    }
}

pub(super) fn run(args: Args) -> Result<ExitCode> {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let findings = runtime.enable_all().build()?.block_on(examine(&args));
    let is_healthy = findings.with(Status::Failed) == 0;
    let json = json!({ "healthy": is_healthy, "checks": findings.0 });
    args.output.print(&json, &findings.text())?;
    Ok(ExitCode::from(u8::from(!is_healthy)))
}

async fn examine(args: &Args) -> Findings {
    let mut findings = Findings::default();
    machine::examine(&mut findings).await;
    for warning in quorate_aggsvc::settings::mistyped_variables::<SettingsArgs>() {
        findings.add("settings", Status::Warning, warning);
    }
    let settings = match &args.home {
        Some(dir) => home::examine(&Home::new(dir), &args.settings, &mut findings).await,
        None => {
            let mut settings = Settings::default();
            args.settings.override_in(&mut settings);
            Some(settings)
        }
    };
    if let Some(settings) = settings {
        sidecars::examine(&settings, &mut findings).await;
    }
    findings
}
