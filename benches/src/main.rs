//! The `quorate-bench` binary.

use std::process::ExitCode;

use clap::Parser;
use quorate_benches::commands::Command;

/// Measures Quorate's sidecar and consensus. Build it with --release.
#[derive(Parser)]
#[command(name = "quorate-bench", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

fn main() -> ExitCode {
    Cli::parse().command.run().unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}
