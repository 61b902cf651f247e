//! The second table of `compare --backend gpu`: from what batch size the device beats the CPU.

use std::time::Instant;

use anyhow::{Context, Result, bail};
use quorate_kernels::{Backend, Config, GpuStatus, SignatureSet, Verdict, Verifier};

use crate::baselines::{self, Batch};
use crate::paired::{Rival, Timings};
use crate::report::{Column, Report, progress};
use crate::sidecar::SidecarArgs;
use crate::workload::Validators;

const SIZES: [usize; 8] = [1, 64, 256, 1024, 2048, 4096, 16_384, 65_536];
/// Past this, stock blst would take most of the run and say nothing new.
const BASELINE_UP_TO: usize = 1024;
/// A device this many times slower than the CPU, at that size or more, will not catch up
/// once larger batches no longer make an item much cheaper.
const HOPELESS: f64 = 8.0;

const COLUMNS: [Column; 7] = [
    Column::new("gpu_ms", "GPU ms", 1),
    Column::new("cpu_ms", "CPU ms", 1),
    Column::new("speedup", "over CPU", 2).charted(),
    Column::new("times_stock_blst", "times stock blst's time", 2),
    Column::new("multiplications", "multiplications each", 0),
    Column::new("bytes_sent", "bytes up each", 0),
    Column::new("bytes_received", "bytes down each", 0),
];

pub fn measure(args: &SidecarArgs, rounds: usize) -> Result<Report> {
    let start = |backend: Backend| {
        let mut config = Config::default();
        config.backend = Some(backend);
        config.gpu_adapter = args.gpu_adapter.clone();
        config.threads = args.threads;
        Verifier::new(config)
    };
    let began = Instant::now();
    let gpu = start(Backend::Gpu)?;
    let start_seconds = began.elapsed().as_secs_f64();
    let cpu = start(Backend::best())?;

    let bar = progress(SIZES.len());
    let (mut rows, mut crossover) = (Vec::new(), None);
    let mut last_ms_each = f64::INFINITY;
    for size in bar.wrap_iter(SIZES.into_iter()) {
        bar.set_message(format!("{size} signatures"));
        let validators = Validators::new(size);
        let accepts = |verifier: &Verifier, sets: &Vec<SignatureSet>| {
            Ok(verifier.verify_batch(sets, &[]) == vec![Verdict::Valid; size])
        };
        let stock = |sets: &Vec<_>| Ok(baselines::stock(&Batch::of_sets(&validators.keys, sets)));
        let rivals: [Rival<'_, Vec<_>>; 3] = [
            ("the GPU", &|sets| accepts(&gpu, sets)),
            ("the CPU", &|sets| accepts(&cpu, sets)),
            ("stock blst", &stock),
        ];
        let paired = size <= BASELINE_UP_TO;
        let rivals = &rivals[..2 + usize::from(paired)];
        let timings = Timings::measure(rounds, || validators.sets(size), rivals)?;

        // One more batch, now that its keys are cached, gives the counts.
        let before = healthy_status(&gpu)?;
        gpu.verify_batch(&validators.sets(size), &[]);
        let after = healthy_status(&gpu)?;
        let each = |count: fn(&GpuStatus) -> u64| {
            Some((count(&after) - count(&before)) as f64 / size as f64)
        };
        let speedup = timings.ratio(1);
        let figures = vec![
            Some(timings.median_ms(0)),
            Some(timings.median_ms(1)),
            Some(speedup),
            paired.then(|| timings.ratio(2).recip()),
            each(|status| status.multiplications),
            each(|status| status.bytes_sent),
            each(|status| status.bytes_received),
        ];
        rows.push((size.to_string(), figures));
        crossover = (speedup > 1.0).then(|| crossover.unwrap_or(size));
        let ms_each = timings.median_ms(0) / size as f64;
        let is_full = ms_each > 0.7 * std::mem::replace(&mut last_ms_each, ms_each);
        if size >= BASELINE_UP_TO && is_full && speedup * HOPELESS < 1.0 {
            break;
        }
    }
    bar.finish_and_clear();

    let crossover = crossover.map_or("none".to_owned(), |size| format!("{size} signatures"));
    Ok(Report {
        name: "crossover",
        title: format!(
            "Distinct messages in process. Crossover: {crossover}. Start: {start_seconds:.1} s"
        ),
        backend: format!(
            "{} against {}",
            healthy_status(&gpu)?.adapter.name,
            cpu.backend()
        ),
        threads: cpu.threads(),
        columns: COLUMNS.to_vec(),
        rows,
    })
}

fn healthy_status(verifier: &Verifier) -> Result<GpuStatus> {
    let status = verifier.gpu().context("no device is in use")?;
    if let Some(fault) = status.fault {
        bail!(
            "the device failed ({}), so these would be the CPU's figures",
            fault.name()
        );
    }
    Ok(status)
}
