//! The sidecar at many times its capacity.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use quorate_aggsvc::{Bytes, Verdict};
use tonic::transport::Endpoint;
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};

use super::{Call, report, start};
use crate::load::{self, Answer};
use crate::report::{Column, Output, progress};
use crate::sidecar::SidecarArgs;
use crate::workload::Validators;

const SIGNATURES: usize = 2048;
/// One signature in this many is wrong.
const WRONG_EVERY: usize = 500;
/// The sizes of successive requests, both small and bulk.
const SIZES: [usize; 8] = [1, 1, 8, 8, 64, 64, 256, 1024];
/// Callers give up after this long, which counts as a refusal.
const DEADLINE: Duration = Duration::from_secs(30);
const HEALTH_CHECKS_PER_SECOND: f64 = 10.0;

#[derive(clap::Args)]
pub struct Args {
    /// The load, as a multiple of the capacity measured first
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u16).range(1..=1000))]
    times: u16,
    /// How long the load lasts
    #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u16).range(1..))]
    seconds: u16,
    #[command(flatten)]
    sidecar: SidecarArgs,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: &Args) -> Result<()> {
    let (sidecar, runtime, _) = start(&args.sidecar)?;
    let validators = Validators::new(SIGNATURES);
    let mut sets = validators.sets(SIGNATURES);
    sets.iter_mut()
        .step_by(WRONG_EVERY)
        .for_each(|set| set.signature = validators.wrong_signature());
    // A connection carries 1,024 calls at once; with one, the excess would wait here instead.
    let clients = (0..16)
        .map(|_| runtime.block_on(async { sidecar.client() }))
        .collect::<Result<Vec<_>>>()?;
    let shared = Arc::new((clients, sets));
    let call = move |number: usize| -> Call {
        let shared = Arc::clone(&shared);
        Box::pin(async move {
            let (clients, sets) = &*shared;
            let size = SIZES[number % SIZES.len()];
            let first = rand::random_range(0..=SIGNATURES - size);
            let expected = (first..first + size).map(|at| {
                if at % WRONG_EVERY == 0 {
                    Verdict::WrongSignature
                } else {
                    Verdict::Valid
                }
            });
            let client = &clients[number / SIZES.len() % clients.len()];
            let call = client.verify_batch(sets[first..][..size].to_vec(), Bytes::new());
            let Ok(outcome) = tokio::time::timeout(DEADLINE, call).await else {
                return Ok(Answer::Refused);
            };
            Answer::of(outcome, |verdicts| verdicts.into_iter().eq(expected))
        })
    };
    let capacity = load::flat_out(&runtime, 8, Duration::from_secs(5), call.clone())?.per_second();

    let channel = runtime
        .block_on(Endpoint::from_shared(format!("http://{}", sidecar.address))?.connect())?;
    let (bar, began) = (progress(args.seconds.into()), Instant::now());
    let check_health = |_| {
        bar.set_position(began.elapsed().as_secs());
        let mut health = HealthClient::new(channel.clone());
        async move {
            let status = health
                .check(HealthCheckRequest::default())
                .await?
                .get_ref()
                .status();
            ensure!(
                status == ServingStatus::Serving,
                "the health check said {status:?}"
            );
            Ok(Answer::Right)
        }
    };
    let (window, rate) = (
        Duration::from_secs(args.seconds.into()),
        capacity * f64::from(args.times),
    );
    let (flood, health) = std::thread::scope(|scope| {
        let health =
            scope.spawn(|| load::at_rate(&runtime, HEALTH_CHECKS_PER_SECOND, window, check_health));
        (load::at_rate(&runtime, rate, window, call), health.join())
    });
    let (flood, mut health) = (flood?, health.ok().context("the health checks panicked")??);
    bar.finish_and_clear();

    let columns = [
        Column::new("offered_per_second", "calls/s offered", 0),
        Column::new("answered", "answered rightly", 0).charted(),
        Column::new("refused", "refused or given up", 0).charted(),
        Column::new("slowest_health_check_ms", "slowest health check ms", 1),
        Column::new("peak_mib", "peak MiB", 0),
    ];
    let values = vec![
        rate,
        flood.latencies.len() as f64,
        flood.refused as f64,
        health.percentile_ms(100.0).unwrap_or(f64::NAN),
        sidecar.peak_memory_mib().unwrap_or(f64::NAN),
    ];
    let rows = vec![(
        format!("{} times for {} s", args.times, args.seconds),
        values,
    )];
    report(
        "overload",
        "Batches of 1 to 1,024 signatures, past capacity",
        &sidecar,
        &columns,
        rows,
    )
    .publish(&args.output)
}
