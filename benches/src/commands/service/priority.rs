//! Whether a block's certificate waits behind a sync.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use quorate_aggsvc::CommitteeHandle;
use quorate_proto::aggsvc::v1::{
    SignatureSet, VerifyBatchRequest, aggregator_client::AggregatorClient,
};

use super::{Args, report, start};
use crate::load::Tally;
use crate::report::{Column, progress};
use crate::workload::Validators;

const MEMBERS: usize = 43;
const BULK_ITEMS: usize = 10_000;
const IDLE_CALLS: usize = 40;
/// Between certificates, as between blocks.
const PAUSE: Duration = Duration::from_millis(10);

pub fn run(args: &Args) -> Result<()> {
    let (sidecar, runtime, client) = start(&args.sidecar)?;
    let validators = Validators::new(MEMBERS);
    let committee = CommitteeHandle::new(validators.committee())?;
    let votes: Vec<_> = (0..IDLE_CALLS)
        .map(|_| validators.votes(validators.quorum()))
        .collect();
    runtime.block_on(client.register_committee(&committee))?;
    let certify = |tally: &mut Tally| {
        std::thread::sleep(PAUSE);
        let groups = vec![votes[tally.latencies.len() % votes.len()].clone()];
        let (client, committee) = (client.clone(), committee.clone());
        // From a task on the runtime, as a node calls.
        let timed = runtime.spawn(async move {
            let sent = Instant::now();
            (
                client.aggregate(&committee, groups, false).await,
                sent.elapsed(),
            )
        });
        let (reply, latency) = runtime.block_on(timed)?;
        tally.latencies.push(latency.as_secs_f64());
        ensure!(reply?.certificate.is_some(), "no certificate was formed");
        Ok(())
    };

    // As one request from another caller: the client library would send it in pieces.
    let stub = runtime.block_on(AggregatorClient::connect(format!(
        "http://{}",
        sidecar.address
    )))?;
    let sets = Validators::new(BULK_ITEMS).sets(BULK_ITEMS).into_iter();
    let sets = sets.map(|set| SignatureSet {
        public_keys: set.public_keys,
        message: set.message,
        signature: set.signature,
    });
    let request = VerifyBatchRequest {
        sets: sets.collect(),
        ..Default::default()
    };

    let (mut idle, mut loaded, bar) = (
        Tally::default(),
        Tally::default(),
        progress(args.rounds.into()),
    );
    for _ in 0..args.rounds {
        (0..IDLE_CALLS).try_for_each(|_| certify(&mut idle))?;
        let (mut stub, request) = (stub.clone(), request.clone());
        let bulk = runtime.spawn(async move { stub.verify_batch(request).await });
        while !bulk.is_finished() {
            certify(&mut loaded)?;
        }
        let valid = runtime
            .block_on(bulk)??
            .get_ref()
            .verdicts()
            .filter(|verdict| *verdict == quorate_proto::aggsvc::v1::Verdict::Valid)
            .count();
        ensure!(valid == BULK_ITEMS, "the batch got wrong verdicts");
        bar.inc(1);
    }
    bar.finish_and_clear();

    let figures = |tally: &mut Tally| {
        [50.0, 95.0, 100.0].map(|percent| tally.percentile_ms(percent).unwrap_or(f64::NAN))
    };
    let idle_median = figures(&mut idle)[0];
    let rows = [("idle", idle), ("beside 10,000 signatures", loaded)].map(|(label, mut tally)| {
        let [p50, p95, max] = figures(&mut tally);
        (
            label.to_owned(),
            vec![
                tally.latencies.len() as f64,
                p50,
                p95,
                max,
                p95 / idle_median,
            ],
        )
    });
    let columns = [
        Column::new("calls", "calls", 0),
        Column::new("p50_ms", "p50 ms", 2).charted(),
        Column::new("p95_ms", "p95 ms", 2).charted(),
        Column::new("max_ms", "max ms", 2),
        Column::new("p95_over_idle_median", "p95 / idle p50", 2),
    ];
    report(
        "priority",
        "Forming a certificate of 43 members",
        &sidecar,
        &columns,
        rows.into(),
    )
    .publish(&args.output)
}
