//! Whether memory levels off as committees come and go.

use anyhow::{Context, Result, ensure};
use quorate_aggsvc::CommitteeHandle;
use rand::seq::SliceRandom;

use super::{report, start};
use crate::report::{Column, Output, progress};
use crate::sidecar::SidecarArgs;
use crate::workload::Validators;

const READINGS: [usize; 6] = [1, 500, 1000, 2000, 3000, 4000];

#[derive(clap::Args)]
pub struct Args {
    /// The size of each committee
    #[arg(long, default_value_t = 256, value_parser = clap::value_parser!(u16).range(16..))]
    members: u16,
    #[command(flatten)]
    sidecar: SidecarArgs,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: &Args) -> Result<()> {
    let (sidecar, runtime, client) = start(&args.sidecar)?;
    let mut spec = Validators::new(args.members.into()).committee();
    let last = READINGS[READINGS.len() - 1];
    let (mut rows, bar) = (Vec::new(), progress(last));
    for count in 1..=last {
        // Another order of seats makes another committee.
        spec.members.shuffle(&mut rand::rng());
        let verdicts =
            runtime.block_on(client.register_committee(&CommitteeHandle::new(spec.clone())?))?;
        ensure!(
            verdicts.iter().all(|verdict| verdict.is_valid()),
            "a good member was refused"
        );
        if READINGS.contains(&count) {
            rows.push((
                format!("after {count}"),
                vec![
                    sidecar
                        .peak_memory_mib()
                        .context("this system has no /proc")?,
                ],
            ));
        }
        bar.inc(1);
    }
    bar.finish_and_clear();
    let title = format!("Different committees of {} members", args.members);
    report(
        "committees",
        &title,
        &sidecar,
        &[Column::new("peak_mib", "peak MiB", 1).charted()],
        rows,
    )
    .publish(&args.output)
}
