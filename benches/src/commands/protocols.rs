//! The table of `quorate-bench cluster` that compares the four protocols.

use std::time::Duration;

use anyhow::{Context, Result};
use quorate_node::config::{Protocol, Schedule};

use crate::cluster::window::{Figures, WARM_UP};
use crate::cluster::{Cluster, NodeArgs, cores, light_runtime};
use crate::report::{Column, Report, progress};

const VALIDATORS: usize = 4;

const PROTOCOLS: [(&str, Protocol, Schedule); 4] = [
    ("CBFT", Protocol::Cbft, Schedule::Qc),
    ("CBFT, clock windows", Protocol::Cbft, Schedule::Clock),
    ("LBFT", Protocol::Lbft, Schedule::Qc),
    ("NCCU", Protocol::Nccu, Schedule::Qc),
];

const COLUMNS: [Column; 7] = [
    Column::new("blocks_per_second", "blocks/s", 1).charted(),
    Column::new("finality_p50_ms", "finality p50 ms", 1).charted(),
    Column::new("finality_p99_ms", "p99 ms", 1),
    Column::new("longest_gap_ms", "longest gap ms", 0),
    Column::new("messages_per_block_per_validator", "messages", 1),
    Column::new("bytes_per_block_per_validator", "bytes", 0),
    Column::new("pairing_checks_per_block_per_validator", "checks", 2),
];

/// Each protocol with `testnet`'s timeouts and no block interval, healthy and with one proposer dead.
pub fn compare(nodes: &NodeArgs, window: Duration, rounds: usize) -> Result<Report> {
    let cases = [false, true]
        .map(|dead| PROTOCOLS.map(|protocol| (protocol, dead)))
        .concat();
    let (runtime, bar) = (light_runtime()?, progress(cases.len() * rounds));
    let mut runs: Vec<Vec<Figures>> = vec![Vec::new(); cases.len()];
    let label = |at: usize| match cases[at] {
        ((name, ..), false) => name.to_owned(),
        ((name, ..), true) => format!("{name}, one dead"),
    };
    for at in (0..rounds).flat_map(|_| 0..cases.len()) {
        bar.set_message(label(at));
        let ((_, protocol, schedule), dead) = cases[at];
        let mut cluster = Cluster::shaped(nodes, |args| {
            args.validators = Some(VALIDATORS);
            (args.chain.protocol, args.chain.schedule) = (protocol, schedule);
        })?;
        let figures = runtime.block_on(async {
            cluster.start_validators().await?;
            if dead {
                cluster.kill(VALIDATORS - 1);
            }
            tokio::time::sleep(WARM_UP).await;
            cluster.watch(window).await
        });
        runs[at].push(figures.with_context(|| label(at))?);
        bar.inc(1);
    }
    bar.finish_and_clear();

    let backend = runs[0][0].backend.clone().unwrap_or("unknown".into());
    let row = |(at, mut runs): (usize, Vec<Figures>)| {
        runs.sort_by(|one, other| one.blocks_per_second.total_cmp(&other.blocks_per_second));
        let median = &runs[(runs.len() - 1) / 2];
        let pace = [
            median.blocks_per_second,
            median.finality_p50_ms,
            median.finality_p99_ms,
        ];
        let costs = [
            median.longest_gap_ms,
            median.sent_messages,
            median.sent_bytes,
            median.pairing_checks,
        ];
        (label(at), [&pace.map(Some)[..], &costs].concat())
    };
    Ok(Report {
        name: "protocols",
        title: format!(
            "The protocols with {VALIDATORS} validators; costs are per block per validator"
        ),
        backend,
        threads: cores(),
        columns: COLUMNS.into(),
        rows: runs.into_iter().enumerate().map(row).collect(),
    })
}
