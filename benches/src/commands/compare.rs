//! `quorate-bench compare`: the sidecar through gRPC against blst in process.

use anyhow::{Result, ensure};
use quorate_aggsvc::{Backend, Bytes, Client, CommitteeHandle, Verdict, VoteGroup};
use tokio::runtime::{Builder, Runtime};

use super::crossover;
use crate::baselines::{self, Batch};
use crate::paired::{Rival, Timings};
use crate::report::{Column, Output, Report, progress};
use crate::sidecar::{Sidecar, SidecarArgs};
use crate::workload::{Proofs, Validators};

#[derive(clap::Args)]
pub struct Args {
    /// Timed rounds of each large job; small jobs get ten times as many
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    #[command(flatten)]
    sidecar: SidecarArgs,
    #[command(flatten)]
    output: Output,
}

const COLUMNS: [Column; 6] = [
    Column::new("sidecar_ms", "sidecar ms", 2),
    Column::new("baseline_ms", "baseline ms", 2),
    Column::new("speedup", "speed-up", 2).charted(),
    Column::new("target", "target", 1).charted(),
    Column::new("speedup_over_tuned", "over tuned blst", 2),
    Column::new("speedup_over_one_thread", "over 1 thread", 2),
];

type Job = fn(&Bench) -> Result<Measured>;

const JOBS: [(&str, f64, Job); 10] = [
    ("Form a QC, 29 of 43, vs optimistic blst", 1.3, |bench| {
        bench.form(43, 10 * bench.rounds)
    }),
    (
        "Form a QC, 683 of 1,024, vs optimistic blst",
        1.7,
        |bench| bench.form(1024, 2 * bench.rounds),
    ),
    ("1,024 votes with verify_each, vs blst MSM", 2.5, |bench| {
        bench.verify_each(false)
    }),
    (
        "The same with one bad vote, vs blst MSM on clean",
        1.5,
        |bench| bench.verify_each(true),
    ),
    (
        "1,024 QCs of 43 members, vs stock blst",
        4.0,
        Bench::certificates,
    ),
    ("1,024 distinct messages, vs stock blst", 2.2, |bench| {
        bench.distinct(1024, bench.rounds)
    }),
    ("8 distinct messages, vs stock blst", 1.2, |bench| {
        bench.distinct(8, 10 * bench.rounds)
    }),
    (
        "256 signatures all wrong, vs blst one by one",
        1.0,
        Bench::all_wrong,
    ),
    ("1,024 IETF proofs, vs stock blst", 2.2, |bench| {
        bench.proofs(false)
    }),
    (
        "1,024 Schnorr proofs, vs stock blst on IETF proofs",
        7.0,
        |bench| bench.proofs(true),
    ),
];

pub fn run(args: &Args) -> Result<()> {
    let sidecar = Sidecar::start(&args.sidecar)?;
    let (mut other, mut columns) = (args.sidecar.clone(), COLUMNS.to_vec());
    let on_gpu = sidecar.backend == Backend::Gpu.name();
    if on_gpu {
        other.backend = Backend::best().to_string();
        columns[5] = Column::new("speedup_over_cpu", "over CPU", 2);
    } else {
        ensure!(
            other.backend != Backend::Gpu.name(),
            "the GPU failed at start"
        );
        other.threads = 1;
    }
    let other = Sidecar::start(&other)?;
    rayon::ThreadPoolBuilder::new()
        .num_threads(sidecar.threads)
        .build_global()?;
    let runtime = Builder::new_current_thread().enable_all().build()?;
    let clients = {
        let _inside = runtime.enter();
        [sidecar.client()?, other.client()?]
    };
    let bench = Bench {
        runtime,
        clients,
        rounds: args.rounds.into(),
    };

    let bar = progress(JOBS.len());
    let mut rows = Vec::new();
    for (name, target, job) in bar.wrap_iter(JOBS.into_iter()) {
        bar.set_message(name);
        let Measured {
            timings,
            with_tuned,
        } = job(&bench)?;
        let figures = [
            timings.median_ms(0),
            timings.median_ms(1),
            timings.ratio(1),
            target,
        ]
        .map(Some);
        let others = [with_tuned.then(|| timings.ratio(3)), Some(timings.ratio(2))];
        rows.push((name.to_owned(), [&figures[..], &others].concat()));
    }
    bar.finish_and_clear();
    let report = Report {
        name: "compare",
        title: "The sidecar through gRPC against blst in process".to_owned(),
        backend: sidecar.backend.clone(),
        threads: sidecar.threads,
        columns,
        rows,
    };
    let backend = bench.runtime.block_on(bench.clients[0].info())?.backend;
    ensure!(
        backend == sidecar.backend,
        "the GPU failed, so these would be the CPU's figures"
    );
    report.publish(&args.output)?;
    if on_gpu {
        crossover::measure(&args.sidecar, bench.rounds)?.publish(&args.output)?;
    }
    Ok(())
}

struct Bench {
    runtime: Runtime,
    /// Of the sidecar under test, and of one with a single thread or, beside a GPU, on the CPU.
    clients: [Client; 2],
    rounds: usize,
}

/// Rivals in order: the sidecar, the baseline, the other sidecar, and perhaps tuned blst.
struct Measured {
    timings: Timings,
    with_tuned: bool,
}

fn all(verdicts: &[Verdict], count: usize, expected: Verdict) -> bool {
    verdicts.len() == count && verdicts.iter().all(|&verdict| verdict == expected)
}

impl Bench {
    fn measure<T>(
        &self,
        rounds: usize,
        fresh_input: impl FnMut() -> T,
        call: impl AsyncFn(&Client, &T) -> Result<bool>,
        baseline: impl Fn(&T) -> bool,
        tuned: Option<&dyn Fn(&T) -> bool>,
    ) -> Result<Measured> {
        let through =
            |client: usize, input: &T| self.runtime.block_on(call(&self.clients[client], input));
        let rivals: [Rival<'_, T>; 4] = [
            ("the sidecar", &|input| through(0, input)),
            ("the baseline", &|input| Ok(baseline(input))),
            ("the other sidecar", &|input| through(1, input)),
            ("tuned blst", &|input| {
                Ok(tuned.is_some_and(|tuned| tuned(input)))
            }),
        ];
        let timings = Timings::measure(
            rounds,
            fresh_input,
            &rivals[..3 + usize::from(tuned.is_some())],
        )?;
        Ok(Measured {
            timings,
            with_tuned: tuned.is_some(),
        })
    }

    fn form(&self, members: usize, rounds: usize) -> Result<Measured> {
        let validators = Validators::new(members);
        let committee = CommitteeHandle::new(validators.committee())?;
        self.measure(
            rounds,
            || validators.votes(validators.quorum()),
            async |client, votes| {
                let formed = client
                    .aggregate(&committee, vec![votes.clone()], false)
                    .await?;
                Ok(formed.certificate.is_some() && formed.rejected.is_empty())
            },
            |votes| baselines::optimistic(&validators.keys, votes),
            None,
        )
    }

    fn verify_each(&self, one_bad: bool) -> Result<Measured> {
        let validators = Validators::new(1024);
        let committee = CommitteeHandle::new(validators.committee())?;
        let fresh_votes = || -> (VoteGroup, VoteGroup, Option<u32>) {
            let clean = validators.votes(1024);
            let (mut sent, bad) = (clean.clone(), one_bad.then(|| rand::random_range(0..1024)));
            if let Some(bad) = bad {
                sent.votes[bad as usize].signature = validators.wrong_signature();
            }
            (clean, sent, bad)
        };
        self.measure(
            self.rounds,
            fresh_votes,
            async |client, (_, sent, bad)| {
                let formed = client
                    .aggregate(&committee, vec![sent.clone()], true)
                    .await?;
                Ok(formed.certificate.is_some()
                    && formed
                        .rejected
                        .iter()
                        .map(|rejected| rejected.vote)
                        .eq(*bad))
            },
            |(clean, ..)| baselines::multi_scalar(&validators.keys, clean),
            None,
        )
    }

    fn certificates(&self) -> Result<Measured> {
        let validators = Validators::new(43);
        let committee = CommitteeHandle::new(validators.committee())?;
        self.measure(
            self.rounds,
            || validators.certificates(1024),
            async |client, all_certificates| {
                Ok(all(
                    &client
                        .verify_certificates(&committee, all_certificates.clone())
                        .await?,
                    1024,
                    Verdict::Valid,
                ))
            },
            |certificates| {
                baselines::stock(&Batch::of_certificates(&validators.keys, certificates))
            },
            Some(&|certificates: &Vec<_>| {
                baselines::tuned(&Batch::of_certificates(&validators.keys, certificates))
            }),
        )
    }

    fn distinct(&self, count: usize, rounds: usize) -> Result<Measured> {
        let validators = Validators::new(count);
        self.measure(
            rounds,
            || validators.sets(count),
            async |client, sets| {
                Ok(all(
                    &client.verify_batch(sets.clone(), Bytes::new()).await?,
                    count,
                    Verdict::Valid,
                ))
            },
            |sets| baselines::stock(&Batch::of_sets(&validators.keys, sets)),
            Some(&|sets: &Vec<_>| baselines::tuned(&Batch::of_sets(&validators.keys, sets))),
        )
    }

    fn all_wrong(&self) -> Result<Measured> {
        let validators = Validators::new(256);
        self.measure(
            self.rounds,
            || validators.wrong_sets(256),
            async |client, sets| {
                Ok(all(
                    &client.verify_batch(sets.clone(), Bytes::new()).await?,
                    256,
                    Verdict::WrongSignature,
                ))
            },
            |sets| baselines::count_valid(&Batch::of_sets(&validators.keys, sets)) == 0,
            None,
        )
    }

    fn proofs(&self, schnorr: bool) -> Result<Measured> {
        self.measure(
            self.rounds,
            || Proofs::new(1024),
            async |client, proofs| {
                let proofs = if schnorr {
                    &proofs.schnorr
                } else {
                    &proofs.ietf
                };
                Ok(all(
                    &client.verify_possession(proofs.clone()).await?,
                    1024,
                    Verdict::Valid,
                ))
            },
            |proofs| baselines::stock(&Batch::of_proofs(&proofs.ietf)),
            Some(&|proofs: &Proofs| baselines::tuned(&Batch::of_proofs(&proofs.ietf))),
        )
    }
}
