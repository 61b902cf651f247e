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
    assert_eq!(configured(|_| ()).backend() == Backend::Avx2, has_lanes);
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

#[test]
fn a_secret_key_is_never_printed() {
    assert_eq!(format!("{:?}", key(0x1234)), "SecretKey(..)");
    assert!(SecretKey::from_bytes(&be_bytes(&order(), 32)).is_err());
}
