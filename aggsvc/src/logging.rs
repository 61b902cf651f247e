//! Log set-up shared by the binaries. Logs go to standard error.

use std::io::{self, IsTerminal};

use serde::Deserialize;
use tracing_subscriber::{filter::Targets, fmt, prelude::*};

/// How log lines are written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum LogFormat {
    /// For people.
    #[default]
    Text,
    /// One JSON object a line.
    Json,
}

/// The logging flags.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(about = None, long_about = None)]
#[non_exhaustive]
pub struct LogArgs {
    /// How log lines are written [default: text]
    #[arg(long, env = "QUORATE_LOG_FORMAT", value_name = "FORMAT")]
    pub log_format: Option<LogFormat>,
    /// error, warn, info, debug or trace, or a list such as warn,quorate_aggsvc=debug [default: info]
    #[arg(long, env = "QUORATE_LOG_LEVEL", value_name = "LEVEL", value_parser = checked_filter)]
    pub log_level: Option<String>,
}

impl LogArgs {
    /// Installs the process's logger, unless it already has one.
    pub fn init(&self) {
        let filter = self
            .log_level
            .as_deref()
            .and_then(|text| text.parse::<Targets>().ok());
        let filter = filter.unwrap_or_else(|| Targets::new().with_default(tracing::Level::INFO));
        let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
        // Reporting a failed write would panic when standard error is a closed pipe.
        let layer = fmt::layer()
            .with_writer(|| crate::progress::AboveBars)
            .log_internal_errors(false);
        let layer = match self.log_format.unwrap_or_default() {
            LogFormat::Text => layer.with_ansi(colour).with_target(false).boxed(),
            LogFormat::Json => layer.json().flatten_event(true).boxed(),
        };
        tracing_subscriber::registry()
            .with(layer)
            .with(filter)
            .try_init()
            .ok();
    }
}

/// `Targets` alone would take a mistyped level for a module's name, and silence the log.
pub(crate) fn checked_filter(text: &str) -> Result<String, String> {
    for directive in text.split(',') {
        let level = directive.rsplit('=').next().unwrap_or(directive);
        if level.is_empty()
            || level
                .parse::<tracing::level_filters::LevelFilter>()
                .is_err()
        {
            return Err(format!(
                "{level:?} is not off, error, warn, info, debug or trace"
            ));
        }
    }
    text.parse::<Targets>().map_err(|error| error.to_string())?;
    Ok(text.to_owned())
}
