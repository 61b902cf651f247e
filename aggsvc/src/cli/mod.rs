//! The `aggsvc` commands, for any binary that wants to offer them.

mod completions;
mod devices;
mod engine;
mod serve;
mod verify;

use std::{io::Write, process::ExitCode};

pub use self::{
    completions::CompletionsArgs, devices::DevicesArgs, serve::ServeArgs, verify::VerifyArgs,
};

/// The exit code for "could not start" and "could not judge", as for a bad flag.
const TROUBLE: u8 = 2;

/// What `--help` closes with.
pub const EXAMPLES: &str = "\
Examples:
  aggsvc serve --listen 127.0.0.1:50051
  aggsvc verify sets deposits.jsonl";

/// The sidecar's commands.
#[derive(Debug, clap::Subcommand)]
#[non_exhaustive]
pub enum Command {
    /// Run the gRPC sidecar
    #[command(after_help = serve::EXAMPLES)]
    Serve(Box<ServeArgs>),
    /// Judge the signatures, proofs or certificates in a file
    #[command(after_help = verify::EXAMPLES)]
    Verify(Box<VerifyArgs>),
    /// List the GPU adapters
    #[command(after_help = devices::EXAMPLES)]
    Devices(DevicesArgs),
}

/// Runs a command on a runtime of its own, so call it outside tokio. Errors go to standard error.
pub fn run(command: Command) -> ExitCode {
    let outcome = match command {
        Command::Serve(args) => serve::run(*args),
        Command::Verify(args) => verify::run(*args),
        Command::Devices(args) => devices::run(&args),
    };
    outcome.unwrap_or_else(|error| trouble(&error))
}

/// Prints why nothing could be done, and gives the exit code for that.
pub fn trouble(error: &anyhow::Error) -> ExitCode {
    writeln!(std::io::stderr(), "error: {error:#}").ok();
    ExitCode::from(TROUBLE)
}
