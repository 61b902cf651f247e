//! The `aggsvc` binary.

use std::process::ExitCode;

use clap::Parser;
use quorate_aggsvc::cli;

/// Verifies and aggregates BLS12-381 signatures, as a gRPC sidecar or on files
#[derive(Parser)]
#[command(name = "aggsvc", version)]
struct Arguments {
    #[command(subcommand)]
    command: cli::Command,
}

fn main() -> ExitCode {
    cli::run(Arguments::parse().command)
}
