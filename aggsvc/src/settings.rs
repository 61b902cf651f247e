//! Reads settings so that a slip of the hand is named, with what was probably meant.

use std::path::Path;

use anyhow::{Result, anyhow};
use serde::de::DeserializeOwned;

use crate::text;

const MAX_FILE_BYTES: usize = 16 << 20;
/// A name this many keystrokes from a known one is taken for a slip.
const MAX_SLIPS: usize = 2;

/// Reads a TOML file. An error names the file, the line and the field.
pub fn read_toml<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let text = text::read_to_string(path, MAX_FILE_BYTES)?;
    let explain = |field: Option<String>, cause: &toml::de::Error| {
        let mut place = path.display().to_string();
        if let Some(before) = cause.span().and_then(|span| text.get(..span.start)) {
            place += &format!(": line {}", 1 + before.matches('\n').count());
        }
        if let Some(field) = field {
            place += &format!(": {}", field.escape_debug());
        }
        anyhow!("{place}: {}", with_suggestion(cause.message().trim_end()))
    };
    let parser = toml::Deserializer::parse(&text).map_err(|cause| explain(None, &cause))?;
    serde_path_to_error::deserialize(parser)
        .map_err(|cause| explain(Some(cause.path().to_string()), cause.inner()))
}

/// Replaces serde's list of the names that it expected with the likeliest, if one is close.
pub fn with_suggestion(problem: &str) -> String {
    let suggestion = problem
        .split_once(", expected ")
        .filter(|_| problem.starts_with("unknown "))
        .and_then(|(found, expected)| {
            let known = expected.split('`').skip(1).step_by(2);
            let meant = nearest(&found.split('`').nth(1)?.to_lowercase(), known)?;
            Some(format!("{found}; did you mean `{meant}`?"))
        });
    suggestion.unwrap_or_else(|| problem.into())
}

/// A warning for each variable that is nearly, but not quite, that of one of `Flags`.
/// Others are let be: the node, the sidecar and Kubernetes all use the same prefix.
pub fn mistyped_variables<Flags: clap::Args>() -> Vec<String> {
    let command = Flags::augment_args(clap::Command::new(""));
    let known = || (command.get_arguments()).filter_map(|flag| flag.get_env()?.to_str());
    let warning = |name: String| {
        let meant = nearest(&name, known()).filter(|meant| *meant != name)?;
        Some(format!(
            "{name} is not a setting, and is ignored; did you mean {meant}?"
        ))
    };
    let names = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok());
    names.filter_map(warning).collect()
}

fn nearest<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let distances = known.map(|known| (strsim::osa_distance(name, known), known));
    let (distance, nearest) = distances.min()?;
    (distance <= MAX_SLIPS).then_some(nearest)
}
