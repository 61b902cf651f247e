//! `quorate-bench sim`: the consensus simulator, for one seed with its trace or for many.

use std::io::{BufWriter, ErrorKind, Write};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use quorate_consensus::sim::{self, Report, Tally};
use quorate_consensus::{NccuTimeouts, Protocol};
use rayon::prelude::*;

use crate::report::progress;

#[derive(clap::Args)]
pub struct Args {
    /// The protocol
    #[arg(long, default_value = "cbft", value_parser = ["cbft", "lbft", "nccu"])]
    protocol: String,
    /// How CBFT's views end
    #[arg(long, default_value = "qc", value_parser = ["qc", "clock"])]
    schedule: String,
    /// Replay this seed, and print its trace
    #[arg(long, conflicts_with_all = ["seeds", "first"])]
    seed: Option<u64>,
    /// Run this many seeds, and print those that fail
    #[arg(long, value_name = "COUNT", default_value_t = 1_000, value_parser = clap::value_parser!(u32).range(1..))]
    seeds: u32,
    /// The first of them
    #[arg(long, value_name = "SEED", default_value_t = 0)]
    first: u64,
}

pub fn run(args: &Args) -> Result<()> {
    let protocol = match (&args.protocol[..], &args.schedule[..]) {
        ("cbft", "qc") => Protocol::Cbft,
        ("cbft", _) => Protocol::Clock {
            window: Duration::ZERO,
        },
        (other, "clock") => bail!("--schedule clock is for cbft, not {other}"),
        ("lbft", _) => Protocol::Lbft,
        _ => Protocol::Nccu(NccuTimeouts::default()),
    };
    match args.seed {
        Some(seed) => replay(protocol, seed),
        None => sweep(protocol, args.first, args.seeds),
    }
}

fn verdict(report: &Report) -> String {
    match report.violations.first() {
        Some(violation) => format!("{}\nFAILED: {violation}", report.plan),
        None => format!("{}\npassed: {}", report.plan, report.tally),
    }
}

fn replay(protocol: Protocol, seed: u64) -> Result<()> {
    let mut out = BufWriter::new(std::io::stdout().lock());
    let mut written = Ok(());
    let report = sim::replay(protocol, seed, &mut |line| {
        if written.is_ok() {
            written = writeln!(out, "{line}");
        }
    });
    let written = written.and_then(|()| writeln!(out, "{}", verdict(&report)));
    match written.and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(error).context("writing the trace")?
        }
        _ => ensure!(report.violations.is_empty(), "seed {seed} failed"),
    }
    Ok(())
}

fn sweep(protocol: Protocol, first: u64, count: u32) -> Result<()> {
    let last =
        (first.checked_add(u64::from(count) - 1)).context("--first and --seeds reach past 2^64")?;
    let bar = progress(count as usize);
    let run = |seed| {
        let report = sim::run(protocol, seed);
        bar.inc(1);
        if !report.violations.is_empty() {
            bar.suspend(|| println!("{}", verdict(&report)));
        }
        (report.tally, u32::from(!report.violations.is_empty()))
    };
    let add = |(mut total, failed): (Tally, u32), (tally, more)| {
        total += tally;
        (total, failed + more)
    };
    let (total, failed) = (first..=last)
        .into_par_iter()
        .map(run)
        .reduce(Default::default, add);
    bar.finish_and_clear();
    println!("seeds {first} to {last}: {total}");
    ensure!(
        failed == 0,
        "{failed} of {count} seeds failed; replay one with --seed"
    );
    println!("no fork, double signature or stall");
    Ok(())
}
