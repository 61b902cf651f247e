//! `quorate start`.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use quorate_aggsvc::logging::LogArgs;
use quorate_aggsvc::progress;

use crate::config::{Home, SettingsArgs};
use crate::{Ledger, Node, NodeHandle};

const OPEN_FILES: u64 = 65_536;
const SYNC_POLL: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
#[command(
    after_help = "Each setting is also a key of the home's config.toml, which flags and variables override.

Examples:
  quorate start --home net/node0
  quorate start --home net/node0 --aggsvc unix:/run/aggsvc.sock --fast-sync"
)]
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
    let settings = home.settings_with(&args.settings)?;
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
        let progress = show_syncs(node.handle());
        node.run_until(async {
            tokio::select! {
                () = termination => {}
                () = progress, if progress::is_visible() => {}
            }
        })
        .await?;
        tracing::info!("stopped");
        Ok(())
    })
}

/// Keeps a bar up for as long as each download lasts. It never returns.
async fn show_syncs(NodeHandle(node): NodeHandle) {
    let mut shown = None;
    loop {
        let (height, target) = (node.committed_height(), node.sync_target());
        if height < target {
            let (start, bar) = shown
                .get_or_insert_with(|| (height, progress::bar("syncing", Some(target - height))));
            bar.set_message(format!("syncing: block {height} of {target}"));
            bar.set_length(target - *start);
            bar.set_position(height - *start);
        } else {
            shown = None;
        }
        tokio::time::sleep(SYNC_POLL).await;
    }
}
