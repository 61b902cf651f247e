//! `quorate-bench sizes`: one request of distinct messages, from one signature to the most allowed.

use anyhow::Result;
use quorate_proto::aggsvc::v1::aggregator_client::AggregatorClient;
use quorate_proto::aggsvc::v1::{SignatureSet, Verdict, VerifyBatchRequest};
use tokio::runtime::Builder;

use crate::baselines::{self, Batch};
use crate::paired::{Rival, Timings};
use crate::report::{Column, Output, Report, progress};
use crate::sidecar::{Sidecar, SidecarArgs};
use crate::workload::Validators;

const SIZES: [usize; 13] = [1, 2, 3, 4, 5, 8, 16, 32, 64, 256, 1024, 8192, 65_536];

/// Past this, stock blst would take most of the run and say nothing new.
const BASELINE_UP_TO: usize = 1024;

#[derive(clap::Args)]
pub struct Args {
    /// Leave out the sizes above this
    #[arg(long, default_value_t = 65_536)]
    largest: usize,
    #[command(flatten)]
    sidecar: SidecarArgs,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: &Args) -> Result<()> {
    let sidecar = Sidecar::start(&args.sidecar)?;
    rayon::ThreadPoolBuilder::new()
        .num_threads(sidecar.threads)
        .build_global()?;
    let runtime = Builder::new_current_thread().enable_all().build()?;
    // The client library would cut large batches into several requests.
    let client = runtime.block_on(AggregatorClient::connect(format!(
        "http://{}",
        sidecar.address
    )))?;
    let through_grpc = |sets: &Vec<quorate_kernels::SignatureSet>| {
        let convert = |set: &quorate_kernels::SignatureSet| SignatureSet {
            public_keys: set.public_keys.clone(),
            message: set.message.clone(),
            signature: set.signature.clone(),
        };
        let request = VerifyBatchRequest {
            sets: sets.iter().map(convert).collect(),
            ..Default::default()
        };
        let reply = runtime
            .block_on(client.clone().verify_batch(request))?
            .into_inner();
        Ok(reply.verdicts == vec![Verdict::Valid as i32; sets.len()])
    };

    let sizes: Vec<usize> = SIZES
        .into_iter()
        .filter(|&size| size <= args.largest)
        .collect();
    let bar = progress(sizes.len());
    let mut rows = Vec::new();
    for size in bar.wrap_iter(sizes.into_iter()) {
        bar.set_message(format!("{size} signatures"));
        let validators = Validators::new(size);
        let stock = |sets: &Vec<_>| Ok(baselines::stock(&Batch::of_sets(&validators.keys, sets)));
        let rivals: [Rival<'_, Vec<_>>; 2] =
            [("the sidecar", &through_grpc), ("stock blst", &stock)];
        let paired = size <= BASELINE_UP_TO;
        let rounds = (4096 / size).clamp(1, 60);
        let timings = Timings::measure(
            rounds,
            || validators.sets(size),
            &rivals[..1 + usize::from(paired)],
        )?;
        let ms = timings.median_ms(0);
        let figures = vec![
            Some(ms),
            Some(1e3 * ms / size as f64),
            paired.then(|| timings.ratio(1)),
            sidecar.peak_memory_mib(),
        ];
        rows.push((size.to_string(), figures));
    }
    bar.finish_and_clear();
    let report = Report {
        name: "sizes",
        title: "Distinct messages through gRPC, by batch size".to_owned(),
        backend: sidecar.backend.clone(),
        threads: sidecar.threads,
        columns: vec![
            Column::new("ms", "ms", 2),
            Column::new("us_per_signature", "µs a signature", 0).charted(),
            Column::new("speedup", "over stock blst", 2),
            Column::new("peak_mib", "peak MiB", 0),
        ],
        rows,
    };
    report.publish(&args.output)
}
