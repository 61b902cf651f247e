//! The kernels in process, from one field multiplication up to each job.
//!
//! With `--profile-time SECONDS`, each benchmark leaves a flame graph in its `profile` folder.
#![allow(missing_docs)]

use std::fs::{self, File};
use std::hint::black_box;
use std::path::Path;
use std::slice;
use std::time::Duration;

use criterion::profiler::Profiler;
use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use pprof::ProfilerGuard;
use quorate_benches::baselines::{self, Batch};
use quorate_benches::workload::{Proofs, Validators};
use quorate_kernels::probes::probes;
use quorate_kernels::{Backend, Config, Verdict, Verifier};

fn steps(criterion: &mut Criterion) {
    for backend in Backend::available() {
        let mut group = criterion.benchmark_group(format!("step/{backend}"));
        for probe in probes(backend) {
            group.throughput(Throughput::Elements(probe.items as u64));
            group.bench_function(&probe.name, |bencher| bencher.iter(&probe.run));
        }
    }
}

#[expect(unsafe_code, reason = "blst has no safe form of these calls")]
fn blst_field(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("step/blst");
    group.throughput(Throughput::Elements(1));
    // SAFETY: blst returns the address of a constant.
    let blst::blst_p2_affine { x, y } = unsafe { *blst::blst_p2_affine_generator() };
    let mut out = x;
    macro_rules! time {
        ($name:literal, $call:expr) => {
            // SAFETY: all arguments are references.
            group.bench_function($name, |bencher| bencher.iter(|| unsafe { $call }));
        };
    }
    time!(
        "fp_multiply",
        blst::blst_fp_mul(&mut out.fp[0], &x.fp[0], &y.fp[0])
    );
    time!("fp_square", blst::blst_fp_sqr(&mut out.fp[0], &x.fp[0]));
    time!("fp2_multiply", blst::blst_fp2_mul(&mut out, &x, &y));
    time!("fp2_square", blst::blst_fp2_sqr(&mut out, &x));
    black_box(out);
}

/// Times a job on each back end, and its baseline. Each run must give the right answer.
fn job(
    criterion: &mut Criterion,
    (name, items): (&str, u64),
    ours: impl Fn(&Verifier) -> bool,
    (baseline_name, baseline): (&str, impl Fn() -> bool),
) {
    let mut group = criterion.benchmark_group(format!("job/{name}"));
    group
        .throughput(Throughput::Elements(items))
        .sampling_mode(SamplingMode::Flat)
        .sample_size(10);
    for backend in Backend::available() {
        let mut config = Config::default();
        config.backend = Some(backend);
        if name.ends_with("proofs") {
            // Every run has the same input, and a proof's key must be new each time.
            config.key_cache_bytes = 0;
        }
        let verifier = Verifier::new(config).expect("the back end is available");
        group.bench_function(backend.name(), |bencher| {
            bencher.iter(|| assert!(ours(&verifier)))
        });
    }
    group.bench_function(baseline_name, |bencher| {
        bencher.iter(|| assert!(baseline()))
    });
}

fn valid(verdicts: Vec<Verdict>) -> bool {
    verdicts.into_iter().all(Verdict::is_valid)
}

fn jobs(criterion: &mut Criterion) {
    let setup = Verifier::new(Config::default()).expect("the defaults work");
    let committee_of = |validators: &Validators| {
        setup
            .committee(&validators.committee())
            .expect("the keys are valid")
    };
    let (few, many) = (Validators::new(43), Validators::new(1024));
    let (small, large) = (committee_of(&few), committee_of(&many));

    for (name, validators, committee) in [
        ("form_29_of_43", &few, &small),
        ("form_683_of_1024", &many, &large),
    ] {
        let votes = validators.votes(validators.quorum());
        let form = |verifier: &Verifier| {
            verifier
                .aggregate(committee, slice::from_ref(&votes), false)
                .certificate
                .is_some()
        };
        job(
            criterion,
            (name, 1),
            form,
            ("optimistic_blst", || {
                baselines::optimistic(&validators.keys, &votes)
            }),
        );
    }

    let clean = many.votes(1024);
    let mut one_bad = clean.clone();
    one_bad.votes[700].signature = many.wrong_signature();
    for (name, votes, bad) in [
        ("1024_votes_each", &clean, 0),
        ("1024_votes_one_bad", &one_bad, 1),
    ] {
        let form = |verifier: &Verifier| {
            verifier
                .aggregate(&large, slice::from_ref(votes), true)
                .rejected
                .len()
                == bad
        };
        job(
            criterion,
            (name, 1024),
            form,
            ("blst_msm", || baselines::multi_scalar(&many.keys, &clean)),
        );
    }

    let certificates = few.certificates(1024);
    let batch = Batch::of_certificates(&few.keys, &certificates);
    let verify = |verifier: &Verifier| valid(verifier.verify_certificates(&small, &certificates));
    job(
        criterion,
        ("1024_certificates", 1024),
        verify,
        ("stock_blst", || baselines::stock(&batch)),
    );

    for count in [1, 8, 1024] {
        let sets = many.sets(count);
        let batch = Batch::of_sets(&many.keys, &sets);
        let verify = |verifier: &Verifier| valid(verifier.verify_batch(&sets, &[]));
        job(
            criterion,
            (&format!("{count}_distinct"), count as u64),
            verify,
            ("stock_blst", || baselines::stock(&batch)),
        );
    }

    let wrong = many.wrong_sets(256);
    let batch = Batch::of_sets(&many.keys, &wrong);
    let verify =
        |verifier: &Verifier| verifier.verify_batch(&wrong, &[]) == [Verdict::WrongSignature; 256];
    job(
        criterion,
        ("256_wrong", 256),
        verify,
        ("blst_one_by_one", || baselines::count_valid(&batch) == 0),
    );

    let proofs = Proofs::new(1024);
    let batch = Batch::of_proofs(&proofs.ietf);
    for (name, proofs) in [
        ("1024_ietf_proofs", &proofs.ietf),
        ("1024_schnorr_proofs", &proofs.schnorr),
    ] {
        let verify = |verifier: &Verifier| valid(verifier.verify_possession(proofs));
        job(
            criterion,
            (name, 1024),
            verify,
            ("stock_blst", || baselines::stock(&batch)),
        );
    }
}

/// pprof's own adapter is for an older criterion.
#[derive(Default)]
struct FlameGraph(Option<ProfilerGuard<'static>>);

impl Profiler for FlameGraph {
    fn start_profiling(&mut self, _: &str, _: &Path) {
        let builder = pprof::ProfilerGuardBuilder::default()
            .frequency(499)
            .blocklist(&["libc", "libgcc", "pthread", "vdso"]);
        self.0 = Some(builder.build().expect("starting the profiler"));
    }

    fn stop_profiling(&mut self, _: &str, folder: &Path) {
        let report = self
            .0
            .take()
            .expect("the profiler was started")
            .report()
            .build()
            .expect("reading the samples");
        fs::create_dir_all(folder).expect("creating the profile's folder");
        let file = File::create(folder.join("flamegraph.svg")).expect("creating the flame graph");
        report.flamegraph(file).expect("writing the flame graph");
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(2))
        .with_profiler(FlameGraph::default());
    targets = steps, blst_field, jobs
}
criterion_main!(benches);
