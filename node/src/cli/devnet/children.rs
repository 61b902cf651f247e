//! The processes of a devnet, none of which outlives it.

use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{self, Command, Stdio};

use anyhow::{Context, Result};

const QUOTED_LOG_LINES: usize = 5;
/// The variables that make sense for every child. Others, such as a listening address, do not.
const SHARED_VARIABLES: [&str; 7] = [
    "QUORATE_LOG_LEVEL",
    "QUORATE_LOG_FORMAT",
    "QUORATE_AUDIT",
    "QUORATE_THREADS",
    "QUORATE_BACKEND",
    "QUORATE_GPU_ADAPTER",
    "QUORATE_SOUNDNESS_BITS",
];

pub(super) struct Child {
    name: String,
    process: process::Child,
    log: PathBuf,
    ended: bool,
}

impl Child {
    /// Runs this program with `args`, and sends its output to `log`.
    pub fn spawn(name: &str, log: PathBuf, args: &[&OsStr]) -> Result<Self> {
        let output =
            File::create(&log).with_context(|| format!("cannot create {}", log.display()))?;
        let mut command = Command::new(std::env::current_exe()?);
        for (variable, _) in std::env::vars_os() {
            let name = variable.to_string_lossy();
            if name.starts_with("QUORATE_") && !SHARED_VARIABLES.contains(&&*name) {
                command.env_remove(&variable);
            }
        }
        let process = command
            .args(args)
            // The pipe closes even if the devnet is killed outright.
            .arg("--exit-with-stdin")
            .stdin(Stdio::piped())
            .stdout(output.try_clone()?)
            .stderr(output)
            // Ctrl-C then reaches the devnet alone, and a stopped child gets SIGHUP when orphaned.
            .process_group(0)
            .spawn()
            .with_context(|| format!("cannot start {name}"))?;
        Ok(Self {
            name: name.into(),
            process,
            log,
            ended: false,
        })
    }

    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    pub fn is_running(&self) -> bool {
        !self.ended
    }

    /// Says, once, that the child has ended, with the last lines of its log.
    pub fn obituary(&mut self) -> Option<String> {
        let status = self.process.try_wait().ok()?.filter(|_| !self.ended)?;
        self.ended = true;
        let log = std::fs::read(&self.log).unwrap_or_default();
        let log = String::from_utf8_lossy(&log);
        let mut last: Vec<_> = log.lines().rev().take(QUOTED_LOG_LINES).collect();
        last.reverse();
        Some(format!(
            "{} has ended ({status}). Its log closes with:\n  {}",
            self.name,
            last.join("\n  ")
        ))
    }

    pub fn kill(&mut self) {
        // It fails only if the child has already ended.
        let _ = self.process.kill();
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.kill();
        let _ = self.process.wait();
    }
}
