//! Set-up, the key cache and the pool.

use std::sync::{Arc, mpsc};

use quorate_kernels::*;

use crate::support::*;

#[test]
fn every_back_end_passes_its_self_test_and_is_found_by_name() {
    for verifier in verifiers() {
        assert!(verifier.self_test());
        assert_eq!(verifier.backend().name().parse(), Ok(verifier.backend()));
    }
    assert_eq!(
        "sse".parse::<Backend>(),
        Err(SetupError::UnknownBackend("sse".to_owned()))
    );
}

#[cfg(target_arch = "x86_64")]
#[test]
fn lanes_are_the_default_where_the_cpu_has_them() {
    let has_lanes = is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma");
    assert_eq!(Backend::best() == Backend::Avx2, has_lanes);
    let verifier = configured(|_| ());
    assert!(verifier.backend() == Backend::best() || verifier.gpu().is_some());
}

/// The device's verdicts are counted only if they stand.
#[cfg(feature = "gpu")]
#[test]
fn the_gpu_does_the_work_of_every_job() {
    let verifier = configured(|config| {
        config.backend = Some(Backend::Gpu);
        config.gpu_adapter = Some(gpu_adapters().unwrap()[0].name.to_uppercase());
    });
    let members: Vec<_> = (1..=3)
        .map(|secret| key(secret).prove_possession())
        .collect();
    let committee = committee(&secrets(3), 3);
    let certificates = (0..3).map(|at| certificate(&secrets(3), &[(message(at), &[0, 1, 2])]));
    let certificates: Vec<_> = certificates.collect();
    let jobs: [&dyn Fn() -> bool; 4] = [
        &|| verifier.verify_batch(&good_sets(3), &[]) == valid_except(3, &[]),
        &|| verifier.verify_possession(&members) == valid_except(3, &[]),
        &|| verifier.verify_certificates(&committee, &certificates) == valid_except(3, &[]),
        &|| {
            verifier
                .aggregate(&committee, &[good_votes(3)], true)
                .certificate
                .is_some()
        },
    ];
    for job in jobs {
        let before = verifier.gpu().unwrap();
        assert!(job());
        let after = verifier.gpu().unwrap();
        assert_eq!((after.items - before.items, after.fault), (3, None));
        // More than the Miller loops of the items and of two planted lanes.
        assert!(after.multiplications - before.multiplications > 50_000);
    }
}

#[cfg(feature = "gpu")]
#[test]
fn a_software_adapter_is_never_picked_unasked_and_an_unknown_one_is_named() {
    let adapters = gpu_adapters().unwrap();
    for adapter in adapters
        .iter()
        .filter(|adapter| adapter.kind == GpuKind::Software)
    {
        let verifier = configured(|config| config.gpu_adapter = Some(adapter.index.to_string()));
        assert_eq!(
            (verifier.backend(), verifier.gpu()),
            (Backend::best(), None)
        );
    }
    let mut config = Config::default();
    config.gpu_adapter = Some("no such card".to_owned());
    let message = Verifier::new(config).unwrap_err().to_string();
    assert!(
        message.contains("no such card") && message.contains(&adapters[0].name),
        "{message}"
    );
}

#[cfg(not(feature = "gpu"))]
#[test]
fn the_gpu_needs_its_feature() {
    let mut config = Config::default();
    config.backend = Some(Backend::Gpu);
    assert_eq!(Verifier::new(config).unwrap_err(), SetupError::GpuNotBuilt);
    assert_eq!(gpu_adapters(), Err(SetupError::GpuNotBuilt));
}

#[test]
fn the_pool_has_the_size_asked_for() {
    assert_eq!(configured(|config| config.threads = 5).threads(), 5);
    let mut config = Config::default();
    config.threads = usize::MAX;
    assert_eq!(
        Verifier::new(config).unwrap_err(),
        SetupError::TooManyThreads(usize::MAX)
    );
}

#[test]
fn the_key_cache_keeps_only_valid_keys_and_only_so_many() {
    let mut members = spec(&secrets(200), 0).members;
    members[0].public_key = with_torsion(&members[0].public_key);
    let hits_on_second_visit = |bytes: usize| {
        let verifier = configured(|config| config.key_cache_bytes = bytes);
        (0..2).for_each(|_| {
            assert_eq!(
                verifier.verify_possession(&members)[0],
                Verdict::MalformedKey
            )
        });
        verifier.stats().key_cache_hits
    };
    assert_eq!(hits_on_second_visit(64 << 20), 199);
    assert!(hits_on_second_visit(16_000) <= 50);
    assert_eq!(hits_on_second_visit(0), 0);
}

#[test]
fn an_urgent_job_runs_inside_a_long_one() {
    let verifier = Arc::new(configured(|config| config.threads = 1));
    let (finished, order) = mpsc::channel();
    let (long, urgent) = (Arc::clone(&verifier), Arc::clone(&verifier));
    verifier.spawn(move || {
        let urgent_finished = finished.clone();
        long.spawn_urgent(move || {
            urgent_finished
                .send(urgent.verify_batch(&good_sets(1), &[]))
                .unwrap()
        });
        finished
            .send(long.verify_batch(&good_sets(9), &[]))
            .unwrap();
    });
    assert_eq!(
        order.iter().collect::<Vec<_>>(),
        [valid_except(1, &[]), valid_except(9, &[])]
    );
}

/// Yielding is what a worker does while it waits for a device.
#[test]
fn jobs_that_wait_do_not_pile_up_on_one_stack() {
    for spawn in [Verifier::spawn, Verifier::spawn_urgent] {
        let verifier = configured(|config| config.threads = 1);
        let (events, seen) = mpsc::channel();
        let (open, held) = mpsc::channel();
        verifier.spawn(move || held.recv().unwrap());
        for _ in 0..50 {
            let events = events.clone();
            spawn(&verifier, move || {
                events.send(1).unwrap();
                rayon::yield_now();
                events.send(-1).unwrap();
            });
        }
        drop(events);
        open.send(()).unwrap();
        let depths = Vec::from_iter(seen.iter().scan(0, |depth, step| {
            *depth += step;
            Some(*depth)
        }));
        assert_eq!((depths.len(), depths.iter().max()), (100, Some(&4)));
    }
}

#[test]
fn a_secret_key_is_never_printed() {
    assert_eq!(format!("{:?}", key(0x1234)), "SecretKey(..)");
    assert!(SecretKey::from_bytes(&be_bytes(&order(), 32)).is_err());
}
