//! The `aggsvc` binary.

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use quorate_aggsvc::cli::{self, CompletionsArgs};

/// Verifies and aggregates BLS12-381 signatures, as a gRPC sidecar or on files
#[derive(Parser)]
#[command(name = "aggsvc", version, after_help = cli::EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Sidecar(cli::Command),
    /// Print a script that completes this program's commands in a shell
    #[command(after_help = "Example:\n  aggsvc completions bash > /etc/bash_completion.d/aggsvc")]
    Completions(CompletionsArgs),
}

fn main() -> ExitCode {
    match Arguments::parse().command {
        Command::Sidecar(command) => cli::run(command),
        Command::Completions(args) => match args.print::<Arguments>() {
            Ok(()) => ExitCode::SUCCESS,
            Err(error) => cli::trouble(&error),
        },
    }
}
