//! The `quorate` command line.

mod devnet;

mod start;
mod verbs;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};
use tokio::signal::unix::{SignalKind, signal};

/// A CBFT consensus node whose BLS work runs in a sidecar
#[derive(Parser)]
#[command(
    name = "quorate",
    version,
    after_help = "To see a network run: quorate devnet --blocks 50"
)]
struct Cli {
    /// Exit when standard input closes, which it does however the parent process ends
    #[arg(long, global = true, hide = true)]
    exit_with_stdin: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a sidecar and a network of validators on this machine
    Devnet(Box<devnet::Args>),
    /// Run one node
    Start(Box<start::Args>),
    /// Run the sidecar, or judge signatures in files
    #[command(subcommand)]
    Aggsvc(Box<quorate_aggsvc::cli::Command>),
    #[command(flatten)]
    Verb(Box<verbs::Verb>),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    if cli.exit_with_stdin {
        std::thread::spawn(|| {
            let _ = io::copy(&mut io::stdin(), &mut io::sink());
            std::process::exit(1);
        });
    }
    let outcome = match cli.command {
        Command::Devnet(args) => devnet::run(*args).map(|()| ExitCode::SUCCESS),
        Command::Start(args) => start::run(*args).map(|()| ExitCode::SUCCESS),
        Command::Verb(verb) => verb.run().map(|()| ExitCode::SUCCESS),
        Command::Aggsvc(command) => Ok(quorate_aggsvc::cli::run(*command)),
    };
    outcome.unwrap_or_else(|error| {
        let _ = writeln!(io::stderr(), "error: {error:#}");
        ExitCode::FAILURE
    })
}

/// Completes on SIGINT or SIGTERM. The handlers are in place when this returns.
fn termination() -> Result<impl Future<Output = ()>> {
    let listen = |kind| signal(kind).context("cannot listen for signals");
    let (mut interrupt, mut terminate) = (
        listen(SignalKind::interrupt())?,
        listen(SignalKind::terminate())?,
    );
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}
