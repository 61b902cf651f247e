//! `quorate start`.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use quorate_aggsvc::logging::LogArgs;

use crate::config::{Home, SettingsArgs};
use crate::{Ledger, Node};

const OPEN_FILES: u64 = 65_536;

#[derive(clap::Args)]
#[command(after_help = "Example: quorate start --home net/node0 --aggsvc unix:/run/aggsvc.sock")]
pub(super) struct Args {
    /// The node's folder
    #[arg(long, env = "QUORATE_HOME", value_name = "DIR")]
    home: PathBuf,
    #[command(flatten)]
    settings: SettingsArgs,
    #[command(flatten)]
    log: LogArgs,
}

pub(super) fn run(args: Args) -> Result<()> {
    args.log.init();
    // Every limit on connections together needs more than the usual 1,024.
    if let Err(error) = rlimit::increase_nofile_limit(OPEN_FILES) {
        tracing::warn!("cannot raise the limit on open files: {error}");
    }
    let home = Home::new(args.home);
    let settings = home.settings(&args.settings)?;
    // These threads only move bytes. On a small machine, more would just wake one another.
    let workers =
        std::thread::available_parallelism().map_or(1, |cores| (cores.get() / 2).clamp(1, 4));
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(workers)
        .enable_all()
        .build()?;
    runtime.block_on(async {
        let termination = super::termination()?;
        let node = Node::start(&home, settings, Arc::new(Ledger)).await?;
        node.run_until(termination).await?;
        tracing::info!("stopped");
        Ok(())
    })
}
