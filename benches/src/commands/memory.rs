//! `quorate-bench memory`: a validator's resident memory as its chain grows.

use std::time::Duration;

use anyhow::{Context, Result};
use quorate_node::NodeStatus;

use crate::cluster::{Cluster, NodeArgs, cores};
use crate::report::{Column, Output, Report, progress};

const READINGS: u64 = 10;

#[derive(clap::Args)]
pub struct Args {
    /// The length to which the chain grows; memory is read at each tenth of it
    #[arg(long, default_value_t = 100_000, value_parser = clap::value_parser!(u32).range(10..))]
    blocks: u32,
    /// The size of the committee
    #[arg(long, value_name = "N", default_value_t = 4)]
    validators: usize,
    #[command(flatten)]
    nodes: NodeArgs,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: &Args) -> Result<()> {
    let runtime = crate::cluster::light_runtime()?;
    let mut cluster = Cluster::new(&args.nodes, args.validators, 0)?;
    runtime.block_on(cluster.start_validators())?;
    let bar = progress(args.blocks as usize);
    let (mut rows, mut backend) = (Vec::new(), None);
    for reading in 1..=READINGS {
        let height = u64::from(args.blocks) * reading / READINGS;
        let is_there = |status: &NodeStatus| {
            bar.set_position(status.committed_height);
            status.committed_height >= height
        };
        let reached = cluster.wait_until(0, Duration::from_millis(100), is_there);
        backend = runtime.block_on(reached)?.backend;
        let resident = (0..args.validators).map(|node| cluster.resident_mib(node));
        let resident: Vec<_> = (resident.collect::<Option<_>>())
            .context("a validator has ended, or this system has no /proc")?;
        let extremes = [f64::max, f64::min].map(|pick| resident.iter().copied().reduce(pick));
        rows.push((format!("{height} blocks"), extremes.into()));
    }
    bar.finish_and_clear();
    let report = Report {
        name: "memory",
        title: format!(
            "Resident memory in a committee of {}, with empty blocks",
            args.validators
        ),
        backend: backend.unwrap_or("unknown".into()),
        threads: cores(),
        columns: vec![
            Column::new("largest_mib", "largest MiB", 1).charted(),
            Column::new("smallest_mib", "smallest MiB", 1),
        ],
        rows,
    };
    report.publish(&args.output)
}
