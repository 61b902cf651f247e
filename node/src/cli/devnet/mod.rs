//! `quorate devnet`: a whole network as child processes.

mod children;
mod cluster;
mod report;

use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use self::children::Child;
use self::cluster::Cluster;
use self::report::Report;
use crate::NodeStatus;
use crate::config::testnet::TestnetArgs;

const START_POLL: Duration = Duration::from_millis(20);
const POLL: Duration = Duration::from_millis(100);
/// How long a child may take to start, which on a GPU includes compiling shaders. With `--blocks`,
/// this long past a few block intervals without progress is a failure too.
const PATIENCE: Duration = Duration::from_secs(120);

#[derive(clap::Args)]
#[command(after_help = "Examples:
  quorate devnet --blocks 50
  quorate devnet --validators 7 --block-interval 0ms --blocks 1000")]
pub(super) struct Args {
    /// Exit once every node has committed the same K blocks [default: run until Ctrl-C]
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u64).range(1..))]
    blocks: Option<u64>,
    /// Print the result as JSON, and progress on standard error
    #[arg(long)]
    json: bool,
    /// Where the homes and logs go [default: a temporary folder, removed at the end]
    #[arg(long, value_name = "DIR")]
    home: Option<PathBuf>,
    /// The sidecar's back end, as in `aggsvc serve`
    #[arg(long, value_name = "NAME")]
    backend: Option<String>,
    /// The sidecar's GPU, as in `aggsvc serve`
    #[arg(long, value_name = "ADAPTER")]
    gpu_adapter: Option<String>,
    #[command(flatten)]
    testnet: TestnetArgs,
}

pub(super) fn run(args: Args) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .enable_io()
        .build()?;
    let (interrupt, interrupted) = mpsc::channel();
    let termination = runtime.block_on(async { super::termination() })?;
    runtime.spawn(async move {
        termination.await;
        interrupt.send(())
    });

    let mut devnet = Devnet {
        cluster: Cluster::prepare(&args)?,
        report: Report::new(args.json),
        interrupted,
    };
    devnet.start()?;
    devnet
        .report
        .started(&devnet.cluster, args.blocks.is_none());
    let outcome = devnet.watch(args.blocks);
    devnet.report.end_progress();
    outcome
}

struct Devnet {
    cluster: Cluster,
    report: Report,
    interrupted: Receiver<()>,
}

impl Devnet {
    fn start(&mut self) -> Result<()> {
        self.wait_until("the sidecar", Cluster::sidecar_listens)?;
        self.cluster.start_nodes()?;
        for index in 0..self.cluster.nodes.len() {
            self.wait_until(&format!("node{index}"), |cluster| {
                cluster.status(index).is_ok()
            })?;
        }
        Ok(())
    }

    fn wait_until(&mut self, who: &str, answers: impl Fn(&Cluster) -> bool) -> Result<()> {
        let give_up = Instant::now() + PATIENCE;
        let _spinner = quorate_aggsvc::progress::bar(format!("waiting for {who}"), None);
        while !answers(&self.cluster) {
            let mut children = self
                .cluster
                .nodes
                .iter_mut()
                .chain([&mut self.cluster.sidecar]);
            if let Some(obituary) = children.find_map(Child::obituary) {
                bail!(obituary);
            }
            ensure!(
                Instant::now() < give_up,
                "{who} did not answer within {PATIENCE:?}"
            );
            ensure!(
                self.interrupted.recv_timeout(START_POLL).is_err(),
                "interrupted during the start"
            );
        }
        Ok(())
    }

    fn watch(&mut self, blocks: Option<u64>) -> Result<()> {
        let interval =
            Duration::from_millis(self.cluster.testnet.genesis.consensus.block_interval_ms);
        let patience = PATIENCE + 4 * interval;
        let (mut shown, mut moved) = (NodeStatus::default(), Instant::now());
        // The nodes before this one have reached `blocks`.
        let mut awaited = 0;
        while self.interrupted.recv_timeout(POLL).is_err() {
            if let Some(obituary) = self.cluster.sidecar.obituary() {
                self.report.warn(&obituary);
            }
            while let Some(obituary) = self.cluster.nodes.iter_mut().find_map(Child::obituary) {
                ensure!(blocks.is_none(), obituary);
                self.report.warn(&obituary);
            }
            let running = self
                .cluster
                .nodes
                .iter()
                .position(Child::is_running)
                .context("every node has ended")?;
            if let Ok(status) = self.cluster.status(running) {
                if status.committed_height > shown.committed_height
                    && blocks > Some(shown.committed_height)
                {
                    moved = Instant::now();
                }
                self.report.progress(&status);
                shown = status;
            }

            let Some(blocks) = blocks else { continue };
            // The pace is known from the second commit on.
            if shown.committed_height >= blocks && shown.blocks_per_second.is_some() {
                let has_them = |node| {
                    self.cluster
                        .status(node)
                        .is_ok_and(|status| status.committed_height >= blocks)
                };
                while awaited < self.cluster.nodes.len() && has_them(awaited) {
                    (awaited, moved) = (awaited + 1, Instant::now());
                }
            }
            if awaited == self.cluster.nodes.len() {
                self.report.finished(
                    &self.cluster,
                    &shown,
                    Some((blocks, self.common_hash(blocks)?)),
                );
                return Ok(());
            }
            ensure!(
                moved.elapsed() < patience,
                "node{awaited} has not reached block {blocks}, and nothing has moved for {patience:?}; --home keeps the logs"
            );
        }
        if let Some(blocks) = blocks {
            bail!(
                "interrupted at height {} of {blocks}",
                shown.committed_height
            );
        }
        self.report.finished(&self.cluster, &shown, None);
        Ok(())
    }

    /// A block's hash covers its ancestors, so one comparison stands for the whole chain.
    fn common_hash(&self, height: u64) -> Result<String> {
        let first = self.cluster.block_hash(0, height)?;
        for node in 1..self.cluster.nodes.len() {
            let hash = self.cluster.block_hash(node, height)?;
            ensure!(
                hash == first,
                "a fork: block {height} is {first} on node0 and {hash} on node{node}"
            );
        }
        Ok(first)
    }
}
