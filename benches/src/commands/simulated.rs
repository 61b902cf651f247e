//! `quorate-bench simulated`: consensus on networks that one machine cannot be, in simulated time.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use blst::min_pk::Signature;
use quorate_consensus::sim::{Conditions, Costs, Links, measure, project};
use quorate_kernels::{Config, Verifier};

use crate::report::{Column, Output, Report};
use crate::workload::Validators;

const DELAY: Duration = Duration::from_millis(50);
/// Above this, a core for every member takes gigabytes.
const MAX_CORES: usize = 100;

#[derive(clap::Args)]
pub struct Args {
    /// Committee sizes for the wide-area network
    #[arg(long, value_name = "N", value_delimiter = ',', default_value = "43,100,1000", value_parser = clap::value_parser!(u16).range(4..=2048))]
    validators: Vec<u16>,
    /// The time assumed for a disk sync, in microseconds
    #[arg(long, default_value_t = 2_000, value_parser = clap::value_parser!(u64).range(..=100_000))]
    disk_us: u64,
    /// The time assumed for sending one message to one peer, in microseconds
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u64).range(..=200))]
    message_us: u64,
    #[command(flatten)]
    output: Output,
}

fn ms(time: Duration) -> Option<f64> {
    Some(time.as_secs_f64() * 1e3)
}

/// The median time to form a QC on one thread, from uncompressed votes as a node gets them.
fn time_a_check(verifier: &Verifier, size: usize) -> Result<Duration> {
    let validators = Validators::new(size);
    let committee = verifier.committee(&validators.committee())?;
    let mut times = Vec::new();
    for _ in 0..5 {
        let mut votes = [validators.votes(validators.quorum())];
        for vote in &mut votes[0].votes {
            let point = Signature::uncompress(&vote.signature).expect("a signature just made");
            vote.signature = point.serialize().to_vec().into();
        }
        let start = Instant::now();
        let formed = verifier.aggregate(&committee, &votes, false);
        times.push(start.elapsed());
        ensure!(
            formed.certificate.is_some(),
            "a quorum of good votes made no certificate"
        );
    }
    times.sort_unstable();
    Ok(times[times.len() / 2])
}

fn figures(conditions: Conditions) -> Vec<Option<f64>> {
    let check = ms(conditions.costs.check);
    if conditions.validators > MAX_CORES {
        let (blocks_per_second, finality) = project(conditions);
        return vec![
            Some(blocks_per_second),
            ms(finality),
            None,
            None,
            None,
            check,
        ];
    }
    let healthy = measure(conditions);
    let stall = measure(Conditions {
        dead_proposer: true,
        ..conditions
    })
    .longest_gap;
    vec![
        Some(healthy.blocks_per_second),
        ms(healthy.finality),
        ms(healthy.finality_across_views),
        ms(stall),
        Some(healthy.checks_per_block),
        check,
    ]
}

pub fn run(args: &Args) -> Result<()> {
    let mut config = Config::default();
    config.threads = 1;
    let verifier = Verifier::new(config)?;
    let ideal = Conditions {
        validators: 7,
        commit_depth: 3,
        links: Links::Uniform(DELAY),
        costs: Costs::default(),
        dead_proposer: false,
    };
    let mut rows = Vec::from([3, 2].map(|commit_depth| {
        let label = format!("7 validators, 50 ms, no costs, depth {commit_depth}");
        (
            label,
            figures(Conditions {
                commit_depth,
                ..ideal
            }),
        )
    }));
    for validators in args.validators.iter().map(|size| usize::from(*size)) {
        let costs = Costs {
            check: time_a_check(&verifier, validators)?,
            disk: Duration::from_micros(args.disk_us),
            per_message: Duration::from_micros(args.message_us),
        };
        let method = if validators > MAX_CORES {
            ", projected"
        } else {
            ""
        };
        let conditions = Conditions {
            validators,
            links: Links::WideArea,
            costs,
            ..ideal
        };
        rows.push((
            format!("{validators} validators, wide area{method}"),
            figures(conditions),
        ));
    }
    let report = Report {
        name: "simulated",
        title: "SIMULATED networks, with a machine for each validator and a 1 s timeout".into(),
        backend: verifier.backend().name().into(),
        threads: 1,
        columns: vec![
            Column::new("blocks_per_s", "blocks/s", 1),
            Column::new("finality_ms", "finality ms", 0).charted(),
            Column::new("finality_across_views_ms", "across views, ms", 0).charted(),
            Column::new("dead_proposer_ms", "dead proposer, ms", 0),
            Column::new("checks_per_block", "checks a block", 2),
            Column::new("check_ms", "measured check, ms", 1),
        ],
        rows,
    };
    report.publish(&args.output)
}
