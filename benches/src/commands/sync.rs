//! `quorate-bench sync`: a new node's full sync, against the signature checks that it would take.

use std::cell::RefCell;
use std::time::Duration;

use anyhow::{Result, ensure};
use quorate_node::NodeStatus;

use crate::baselines::{Batch, stock};
use crate::cluster::{Cluster, NodeArgs, cores};
use crate::paired::Timings;
use crate::report::{Column, Output, Report, progress};
use crate::workload::Validators;

const VALIDATORS: usize = 4;
const JOINER: usize = VALIDATORS;

#[derive(clap::Args)]
pub struct Args {
    /// The length of the chain, and the number of signatures that blst verifies
    #[arg(long, default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    blocks: u32,
    /// Timed runs of each, after one to warm up
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    #[command(flatten)]
    nodes: NodeArgs,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: &Args) -> Result<()> {
    let runtime = crate::cluster::light_runtime()?;
    let mut cluster = Cluster::new(&args.nodes, VALIDATORS, 1)?;
    let blocks = u64::from(args.blocks);
    let bar = progress(args.blocks as usize).with_message("making the chain");
    let is_long_enough = |status: &NodeStatus| {
        bar.set_position(status.committed_height);
        status.committed_height >= blocks
    };
    runtime.block_on(cluster.start_validators())?;
    let source =
        runtime.block_on(cluster.wait_until(0, Duration::from_millis(50), is_long_enough))?;
    // One validator stays as the peer. Alone, it commits nothing more.
    (1..VALIDATORS).for_each(|node| cluster.kill(node));

    bar.set_message("timing");
    let signers = Validators::new(args.blocks as usize);
    let sets = signers.sets(args.blocks as usize);
    let data = cluster.testnet.nodes[JOINER].home.data_dir();
    let cluster = RefCell::new(cluster);
    let forget = || {
        cluster.borrow_mut().kill(JOINER);
        !data.exists() || std::fs::remove_dir_all(&data).is_ok()
    };
    let join = |&is_empty: &bool| {
        ensure!(is_empty, "cannot remove {}", data.display());
        let mut cluster = cluster.borrow_mut();
        cluster.start(JOINER)?;
        let has_all = |status: &NodeStatus| status.committed_height >= blocks;
        let joined = cluster.wait_until(JOINER, Duration::from_millis(10), has_all);
        let first_height = runtime.block_on(joined)?.first_height;
        let last = |node| cluster.get(node, &format!("/v1/blocks/{blocks}"));
        let is_right = first_height == 1 && last(JOINER)? == last(0)?;
        cluster.kill(JOINER);
        Ok(is_right)
    };
    let verify = |_: &bool| Ok(stock(&Batch::of_sets(&signers.keys, &sets)));
    let rivals = [("full sync", &join as _), ("stock blst", &verify as _)];
    let timings = Timings::measure(args.rounds.into(), forget, &rivals)?;
    bar.finish_and_clear();

    let figures = [timings.median_ms(0), timings.median_ms(1), timings.ratio(1)];
    let report = Report {
        name: "sync",
        title: "Full sync from a local peer, from the start of the process".into(),
        backend: source.backend.unwrap_or("unknown".into()),
        threads: cores(),
        columns: vec![
            Column::new("sync_ms", "full sync ms", 0).charted(),
            Column::new("stock_blst_ms", "stock blst, as many signatures, ms", 0).charted(),
            Column::new("ratio", "times as fast", 2),
        ],
        rows: vec![(format!("{blocks} empty blocks"), figures.map(Some).into())],
    };
    report.publish(&args.output)
}
