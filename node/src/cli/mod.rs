//! The `quorate` command line.

mod devnet;
mod doctor;
mod output;
mod start;
#[cfg(test)]
mod tests;
mod verbs;
mod verify_chain;
mod wal;

use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Parser, Subcommand};
use quorate_aggsvc::cli::CompletionsArgs;
use serde::de::DeserializeOwned;
use tokio::signal::unix::{SignalKind, signal};

use self::output::{Output, harmless};
use crate::config::Home;

const HTTP_TIMEOUT_SECONDS: u64 = 2;
/// A script may call a node or a sidecar that it has only just started.
const STARTUP_GRACE: Duration = Duration::from_secs(2);
const STARTUP_POLL: Duration = Duration::from_millis(50);

/// A BFT consensus node whose BLS work runs in a sidecar
#[derive(Parser)]
#[command(
    name = "quorate",
    version,
    after_help = "Examples:
  quorate devnet --blocks 50
  quorate testnet --home net
  quorate start --home net/node0"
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
    #[command(subcommand, version, after_help = quorate_aggsvc::cli::EXAMPLES)]
    Aggsvc(Box<quorate_aggsvc::cli::Command>),
    #[command(flatten)]
    Verb(Box<verbs::Verb>),
    /// Check a home, its ports, its sidecars and this machine
    Doctor(Box<doctor::Args>),
    /// Audit the chain that a home holds, from genesis
    VerifyChain(verify_chain::Args),
    /// Read a node's signing record
    #[command(
        subcommand,
        after_help = "Example:\n  quorate wal dump --home net/node0"
    )]
    Wal(wal::Command),
    /// Print a script that completes this program's commands in a shell
    #[command(after_help = "Example:\n  quorate completions bash > /etc/bash_completion.d/quorate")]
    Completions(CompletionsArgs),
}

/// The flags of a command that works on a home's files.
#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None)]
struct Place {
    /// The node's home
    #[arg(long, env = "QUORATE_HOME", value_name = "DIR")]
    home: PathBuf,
    #[command(flatten)]
    output: Output,
}

impl Place {
    fn home(&self) -> Home {
        Home::new(&self.home)
    }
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
        Command::Doctor(args) => doctor::run(*args),
        Command::VerifyChain(args) => Ok(verify_chain::run(args)),
        Command::Wal(command) => wal::run(command).map(|()| ExitCode::SUCCESS),
        Command::Completions(args) => args.print::<Cli>().map(|()| ExitCode::SUCCESS),
    };
    outcome.unwrap_or_else(|error| {
        let _ = writeln!(io::stderr(), "error: {}", harmless(&format!("{error:#}")));
        ExitCode::FAILURE
    })
}

/// Where this machine reaches a listener.
fn dialable(mut listener: SocketAddr) -> SocketAddr {
    if listener.ip().is_unspecified() {
        listener.set_ip(match listener.ip() {
            IpAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
        });
    }
    listener
}

/// Reads one of a node's JSON routes.
fn fetch<T: DeserializeOwned>(http: SocketAddr, route: &str) -> Result<T> {
    let url = format!("http://{}/v1/{route}", dialable(http));
    let request = minreq::get(&url).with_timeout(HTTP_TIMEOUT_SECONDS);
    let reply = request.send().with_context(|| url.clone())?;
    ensure!(
        reply.status_code == 200,
        "{url} answered {}",
        reply.status_code
    );
    Ok(serde_json::from_slice(reply.as_bytes())?)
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
