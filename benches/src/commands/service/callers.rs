//! What merging gains when many callers each bring one signature.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::{Args, report, start, valid_batches};
use crate::baselines::{Batch, count_valid};
use crate::load;
use crate::report::{Column, progress};
use crate::workload::Validators;

const CALLERS: usize = 64;
const SIGNATURES: usize = 1024;
const WINDOW: Duration = Duration::from_secs(1);

pub fn run(args: &Args) -> Result<()> {
    let (sidecar, runtime, client) = start(&args.sidecar)?;
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(sidecar.threads)
        .build()?;
    let validators = Validators::new(SIGNATURES);
    // Both sides know the keys before the clock starts.
    runtime.block_on(valid_batches(
        &client,
        &validators.sets(SIGNATURES),
        SIGNATURES,
    )(0))?;

    let (mut rates, bar) = (Vec::new(), progress(args.rounds.into()));
    for _ in 0..args.rounds {
        let sets = validators.sets(SIGNATURES);
        let ours = load::flat_out(&runtime, CALLERS, WINDOW, valid_batches(&client, &sets, 1))?;
        let began = Instant::now();
        let valid = pool.install(|| count_valid(&Batch::of_sets(&validators.keys, &sets)));
        rates.push((
            ours.per_second(),
            SIGNATURES as f64 / began.elapsed().as_secs_f64(),
        ));
        ensure!(valid == SIGNATURES, "blst refused a good signature");
        bar.inc(1);
    }
    bar.finish_and_clear();

    let columns = [
        Column::new("sidecar_per_second", "sidecar /s", 0).charted(),
        Column::new("blst_per_second", "blst one by one /s", 0).charted(),
        Column::new("ratio", "ratio", 2),
    ];
    let rows = vec![(format!("{CALLERS} callers"), super::paired_medians(&rates))];
    report(
        "callers",
        "Signatures sent one to a call",
        &sidecar,
        &columns,
        rows,
    )
    .publish(&args.output)
}
