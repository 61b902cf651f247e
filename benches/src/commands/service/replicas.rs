//! Whether throughput grows with replicas.

use std::time::Duration;

use anyhow::Result;
use quorate_aggsvc::Client;

use super::{Args, paired_medians, report, valid_batches};
use crate::load;
use crate::report::{Column, progress};
use crate::sidecar::{Sidecar, SidecarArgs};
use crate::workload::Validators;

const SIGNATURES: usize = 2048;
const WINDOW: Duration = Duration::from_secs(1);
/// Callers, and signatures in a call. The lone caller's batch has to be split to gain anything.
const CASES: [(usize, usize); 2] = [(1, SIGNATURES), (4, 256)];

pub fn run(args: &Args) -> Result<()> {
    let each = SidecarArgs {
        threads: args.sidecar.threads.max(1),
        ..args.sidecar.clone()
    };
    let (first, second) = (Sidecar::start(&each)?, Sidecar::start(&each)?);
    let runtime = load::runtime()?;
    let client = |replicas: &[&Sidecar]| {
        load::client(
            &runtime,
            replicas
                .iter()
                .map(|replica| replica.address.clone())
                .collect(),
            Default::default(),
        )
    };
    let (one, two) = (client(&[&first])?, client(&[&first, &second])?);
    let sets = Validators::new(SIGNATURES).sets(SIGNATURES);
    for alone in [&one, &client(&[&second])?] {
        runtime.block_on(valid_batches(alone, &sets, SIGNATURES)(0))?;
    }

    let (mut rows, bar) = (Vec::new(), progress(CASES.len() * usize::from(args.rounds)));
    for (callers, size) in CASES {
        let rate = |client: &Client| {
            let tally = load::flat_out(
                &runtime,
                callers,
                WINDOW,
                valid_batches(client, &sets, size),
            )?;
            anyhow::Ok(tally.per_second() * size as f64)
        };
        let rates = (0..args.rounds)
            .map(|_| Ok((rate(&two)?, rate(&one)?)))
            .inspect(|_| bar.inc(1));
        rows.push((
            format!("{callers} in flight, {size} each"),
            paired_medians(&rates.collect::<Result<Vec<_>>>()?),
        ));
    }
    bar.finish_and_clear();

    let columns = [
        Column::new("two_per_second", "two replicas /s", 0).charted(),
        Column::new("one_per_second", "one replica /s", 0).charted(),
        Column::new("ratio", "ratio", 2),
    ];
    report(
        "replicas",
        "Signatures on distinct messages; the threads are each replica's",
        &first,
        &columns,
        rows,
    )
    .publish(&args.output)
}
