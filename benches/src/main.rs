//! The `quorate-bench` binary.

use std::process::ExitCode;

use clap::Parser;
use quorate_benches::cluster::NODE_NAME;
use quorate_benches::commands::Command;

/// Measures Quorate's sidecar and consensus. Build it with --release.
#[derive(Parser)]
#[command(name = "quorate-bench", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

fn main() -> ExitCode {
    if std::env::args_os()
        .next()
        .is_some_and(|name| name == NODE_NAME)
    {
        return quorate_node::cli::main();
    }
    Cli::parse().command.run().unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}
