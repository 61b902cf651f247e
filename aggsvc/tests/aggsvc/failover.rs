//! The client against replicas that are slow, dead, hung, full or newly started.

use std::time::Duration;

use quorate_aggsvc::{Backend, Bytes, Client, CommitteeHandle, Error, Verdict::*};
use tonic::Code;

use crate::{
    fixtures::{client, committee, eventually, set, votes, wrong_set},
    mock::{self, Fault},
    process::{Sidecar, sum_of_series},
};

const SHORT: Duration = Duration::from_millis(300);

async fn assert_judges(client: &Client) {
    let verdicts = client
        .verify_batch(vec![set(0, "m"), wrong_set()], Bytes::new())
        .await;
    assert_eq!(verdicts.unwrap(), [Valid, WrongSignature]);
}

async fn assert_certifies(client: &Client, committee: &CommitteeHandle) {
    let certificate = client
        .aggregate(committee, votes(0..3), false)
        .await
        .unwrap()
        .certificate
        .unwrap();
    assert_eq!(
        client
            .verify_certificates(committee, vec![certificate])
            .await
            .unwrap(),
        [Valid]
    );
}

async fn assert_comes_to_use(client: &Client, sidecar: &Sidecar, committee: &CommitteeHandle) {
    let before = sidecar.metric("aggsvc_items_total").await;
    eventually("the sidecar is used", async || {
        assert_certifies(client, committee).await;
        client.route().address == sidecar.address
            && sidecar.metric("aggsvc_items_total").await > before
    })
    .await;
}

fn metric(client: &Client, prefix: &str) -> f64 {
    sum_of_series(&client.metrics(), prefix)
}

#[tokio::test]
async fn with_no_sidecar_the_engine_is_embedded() {
    let client = client(&[], |_| {});
    assert_certifies(&client, &committee(4)).await;
    assert_eq!(
        client.register_committee(&committee(2)).await.unwrap(),
        [Valid, Valid]
    );
    assert_eq!(client.verify_batch(vec![], Bytes::new()).await.unwrap(), []);
    let route = client.route();
    assert_eq!(
        (route.address.as_str(), route.backend.as_deref()),
        ("embedded", Some(Backend::best().name()))
    );
    assert!(metric(&client, "aggsvc_embedded_pairing_checks_total") >= 2.0);
}

#[tokio::test]
async fn calls_go_on_while_sidecars_are_stopped_killed_and_restarted_empty() {
    let folder = tempfile::tempdir().unwrap();
    let socket = format!("unix:{}/aggsvc.sock", folder.path().display());
    let (first, second) = (Sidecar::start(&[]), Sidecar::start_at(&socket, &[]));
    let client = client(&[&first.address, &socket], |config| config.timeout = SHORT);
    let committee = committee(4);
    assert_comes_to_use(&client, &first, &committee).await;

    first.signal("STOP");
    assert_comes_to_use(&client, &second, &committee).await;

    drop(second);
    assert_certifies(&client, &committee).await;
    assert_judges(&client).await;
    assert_eq!(client.route().address, "embedded");
    assert_eq!(metric(&client, "aggsvc_client_sidecar_up"), 0.0);

    let second = Sidecar::start_at(&socket, &[]);
    assert_comes_to_use(&client, &second, &committee).await;
    assert!(second.metric(r#"aggsvc_items_total{kind="member""#).await >= 4.0);

    first.signal("CONT");
    assert_comes_to_use(&client, &first, &committee).await;
}

#[tokio::test]
async fn a_bulk_call_leaves_a_replica_that_stops_under_it() {
    let sidecar = Sidecar::start(&["--threads", "1"]);
    let client = client(&[&sidecar.address], |config| config.timeout = SHORT);
    assert_comes_to_use(&client, &sidecar, &committee(4)).await;
    sidecar.signal("STOP");
    let verdicts = client
        .verify_batch(vec![set(0, "m"); 2000], Bytes::new())
        .await;
    assert_eq!(verdicts.unwrap(), [Valid; 2000]);
    assert_eq!(client.route().address, "embedded");
}

#[tokio::test]
async fn a_faulty_sidecar_yields_an_error_or_the_fallback_but_never_a_verdict() {
    let real = Sidecar::start(&[]);
    let unavailable = |error: &Error| matches!(error, Error::Unavailable(_));
    type Expected = fn(&Error) -> bool;
    let cases: [(Fault, Expected); 5] = [
        (Fault::Refuses(Code::ResourceExhausted), |error| {
            *error == Error::Busy
        }),
        (Fault::Refuses(Code::InvalidArgument), |error| {
            matches!(error, Error::InvalidRequest(_))
        }),
        (Fault::Refuses(Code::Internal), unavailable),
        (
            Fault::Verdicts(|verdicts| verdicts.truncate(1)),
            unavailable,
        ),
        (Fault::Verdicts(|verdicts| verdicts.fill(0)), unavailable),
    ];
    for (fault, expected) in cases {
        let faulty = mock::start(&real, fault).await;
        assert_judges(&client(&[&faulty], |_| {})).await;
        assert_judges(&client(&[&faulty, &real.address], |config| {
            config.fallback = false
        }))
        .await;
        let alone = client(&[&faulty], |config| config.fallback = false);
        let error = alone
            .verify_batch(vec![set(0, "m"); 2], Bytes::new())
            .await
            .unwrap_err();
        assert!(expected(&error), "{error}");
    }
}

#[tokio::test]
async fn a_sidecar_that_answers_only_probes_is_left() {
    let real = Sidecar::start(&[]);
    let client = client(&[&mock::start(&real, Fault::Hangs).await], |config| {
        config.timeout = SHORT
    });
    eventually("a call fails over", async || {
        assert_judges(&client).await;
        metric(&client, "aggsvc_client_failovers_total") >= 1.0
    })
    .await;
}

#[tokio::test]
async fn a_large_batch_is_shared_among_replicas_and_keeps_its_order() {
    let replicas = [
        Sidecar::start(&["--threads", "1"]),
        Sidecar::start(&["--threads", "1"]),
    ];
    let client = client(&[&replicas[0].address, &replicas[1].address], |config| {
        config.fallback = false
    });
    let (mut sets, mut expected) = (vec![set(0, "m"); 600], vec![Valid; 600]);
    for index in [1, 299, 300, 590] {
        (sets[index], expected[index]) = (wrong_set(), WrongSignature);
    }
    assert_eq!(
        client.verify_batch(sets, Bytes::new()).await.unwrap(),
        expected
    );
    for replica in &replicas {
        assert_eq!(replica.metric("aggsvc_items_total").await, 300.0);
    }
}

#[tokio::test]
async fn calls_avoid_the_replica_with_work_outstanding() {
    let (real, idle) = (Sidecar::start(&[]), Sidecar::start(&[]));
    let client = client(
        &[&mock::start(&real, Fault::Hangs).await, &idle.address],
        |_| {},
    );
    // Of two calls at once, one goes to each, and the mock's stays outstanding.
    for caller in [client.clone(), client.clone()] {
        tokio::spawn(async move {
            caller
                .verify_batch(vec![set(0, "m"); 5], Bytes::new())
                .await
        });
    }
    eventually("the mock has a call", async || {
        real.metric("aggsvc_items_total").await == 5.0
    })
    .await;
    eventually("the other is answered", async || {
        metric(&client, "aggsvc_client_call_seconds_count") == 1.0
    })
    .await;
    for _ in 0..5 {
        assert_judges(&client).await;
    }
    assert_eq!(idle.metric("aggsvc_items_total").await, 15.0);
}

#[tokio::test]
async fn a_batch_past_the_limits_of_one_request_is_cut_up() {
    let sidecar = Sidecar::start(&[]);
    let client = client(&[&sidecar.address], |config| config.fallback = false);
    let verdicts = client
        .verify_batch(vec![Default::default(); 140_000], Bytes::new())
        .await;
    assert!(verdicts.unwrap() == vec![MalformedKey; 140_000]);
}
