//! Starting, configuring, watching and stopping a sidecar.

use quorate_aggsvc::Backend;
use quorate_proto::aggsvc::v1::*;
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};

use crate::{
    contract::{batch, set},
    fixtures::eventually,
    limits::slow_batch,
    process::{Outcome, Sidecar, aggsvc},
};

const SERVICE: &str = "quorate.aggsvc.v1.Aggregator";

async fn info(sidecar: &Sidecar) -> GetInfoResponse {
    sidecar
        .stub()
        .await
        .get_info(GetInfoRequest {})
        .await
        .unwrap()
        .into_inner()
}

fn serve(flags: &[&str]) -> Outcome {
    Outcome::of(aggsvc(&["serve"]).args(flags), b"")
}

#[tokio::test]
async fn flags_override_variables_which_override_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("aggsvc.toml");
    std::fs::write(
        &file,
        "\u{FEFF}listen = '127.0.0.1:0'\r\nthreads = 3\r\nsoundness_bits = 128\r\n",
    )
    .unwrap();
    let mut command = aggsvc(&["serve", "--config", file.to_str().unwrap()]);
    let from_file = info(&Sidecar::spawn(&mut command)).await;
    assert_eq!(
        (from_file.threads, from_file.backend.as_str()),
        (3, Backend::best().name())
    );
    assert_eq!(from_file.version, env!("CARGO_PKG_VERSION"));

    for (flags, threads) in [(&[][..], 4), (&["--threads", "5"], 5)] {
        let sidecar = Sidecar::spawn(
            aggsvc(&["serve"])
                .args(flags)
                .env("QUORATE_CONFIG", &file)
                .env("QUORATE_THREADS", "4"),
        );
        assert_eq!(info(&sidecar).await.threads, threads);
    }

    std::fs::write(&file, "threads = 3\nthraeds = 4\n").unwrap();
    for cause in ["aggsvc.toml", "line 2", "thraeds"] {
        serve(&["--config", file.to_str().unwrap()]).assert_trouble(cause);
    }
}

#[test]
fn a_bad_setting_stops_the_start_with_its_cause() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = taken.local_addr().unwrap().to_string();
    for (flags, cause) in [
        (
            &["--backend", "sse"][..],
            "expected auto, blst, avx2 or gpu",
        ),
        (&["--backend", "fast"], "--backend"),
        (&["--soundness-bits", "32"], "64 or 128"),
        (&["--threads", "100000"], "threads"),
        (&["--log-level", "loud"], "loud"),
        (&["--listen", "localhost"], "no port"),
        (&["--listen", "0.0.0.0:0"], "--allow-plaintext"),
        (&["--listen", "https://127.0.0.1:0"], "--tls-cert"),
        (&["--listen", &taken], &taken),
        (&["--tls-cert", "cert.pem"], "--tls-key"),
        (&["--pprof"], "--http"),
        (&["--config", "absent.toml"], "absent.toml"),
    ] {
        serve(flags).assert_trouble(cause);
    }
}

#[tokio::test]
async fn a_unix_socket_is_taken_over_only_from_the_dead() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("aggsvc.sock");
    let address = format!("unix:{}", path.display());
    let first = Sidecar::start_at(&address, &["--threads", "1"]);
    serve(&["--listen", &address]).assert_trouble("in use");
    assert_eq!(info(&first).await.threads, 1);
    drop(first);

    let mut second = Sidecar::start_at(&address, &["--threads", "2"]);
    assert_eq!(info(&second).await.threads, 2);
    second.signal("INT");
    assert!(second.child.wait().unwrap().success() && !path.exists());

    std::fs::write(&path, "precious").unwrap();
    serve(&["--listen", &address]).assert_trouble("not a socket");
    assert_eq!(std::fs::read_to_string(&path).unwrap(), "precious");
}

#[tokio::test]
async fn both_versions_of_reflection_list_the_service() {
    let sidecar = Sidecar::start(&[]);
    macro_rules! check {
        ($version:ident) => {{
            use tonic_reflection::pb::$version::{
                ServerReflectionRequest, server_reflection_client::ServerReflectionClient,
                server_reflection_request::MessageRequest,
            };
            let message_request = Some(MessageRequest::ListServices(String::new()));
            let request = tokio_stream::once(ServerReflectionRequest {
                host: String::new(),
                message_request,
            });
            let mut client = ServerReflectionClient::new(sidecar.channel().await);
            let reply = client
                .server_reflection_info(request)
                .await
                .unwrap()
                .into_inner()
                .message()
                .await
                .unwrap();
            assert!(format!("{reply:?}").contains(SERVICE), "{reply:?}");
        }};
    }
    check!(v1);
    check!(v1alpha);
}

#[tokio::test]
async fn metrics_count_what_was_judged() {
    let sidecar = Sidecar::start(&[]);
    let sets = vec![set(0, "a"), set(0, "b"), SignatureSet::default()];
    for _ in 0..2 {
        sidecar
            .stub()
            .await
            .verify_batch(batch(sets.clone()))
            .await
            .unwrap();
    }
    for (series, value) in [
        (
            r#"aggsvc_items_total{kind="signature",verdict="valid"}"#,
            4.0,
        ),
        (
            r#"aggsvc_items_total{kind="signature",verdict="malformed_key"}"#,
            2.0,
        ),
        (
            r#"aggsvc_requests_total{method="VerifyBatch",code="OK"}"#,
            2.0,
        ),
        (
            &format!(r#"aggsvc_build_info{{backend="{}""#, Backend::best()),
            1.0,
        ),
    ] {
        assert_eq!(sidecar.metric(series).await, value, "{series}");
    }
    for series in [
        "batch_size_sum",
        "queue_wait_seconds_count",
        "compute_seconds_sum",
        "key_cache_hits_total",
    ] {
        assert!(
            sidecar.metric(&format!("aggsvc_{series}")).await > 0.0,
            "{series}"
        );
    }
    assert_eq!(sidecar.get("/debug/pprof/profile?seconds=1").await.0, 404);
}

#[tokio::test]
async fn a_profile_names_the_kernels() {
    let sidecar = Sidecar::start(&["--pprof", "--threads", "1"]);
    assert_eq!(sidecar.get("/debug/pprof/profile?seconds=0").await.0, 400);
    let mut stub = sidecar.stub().await;
    tokio::spawn(async move { while stub.verify_batch(slow_batch(1000)).await.is_ok() {} });
    eventually("a profile has samples", async || {
        let (status, profile) = sidecar.get("/debug/pprof/profile?seconds=1").await;
        assert_eq!(status, 200, "{profile}");
        profile.contains("quorate_kernels")
    })
    .await;
}

#[tokio::test]
async fn sigterm_finishes_the_calls_in_progress() {
    let mut sidecar = Sidecar::start(&["--threads", "1", "--drain-seconds", "600"]);
    assert_eq!(sidecar.get("/readyz").await.0, 200);
    let mut health = HealthClient::new(sidecar.channel().await);
    let reply = health.check(HealthCheckRequest::default()).await.unwrap();
    assert_eq!(reply.get_ref().status(), ServingStatus::Serving);
    let mut watch = health
        .watch(HealthCheckRequest {
            service: SERVICE.into(),
        })
        .await
        .unwrap()
        .into_inner();
    assert_eq!(
        watch.message().await.unwrap().unwrap().status(),
        ServingStatus::Serving
    );

    let mut stub = sidecar.stub().await;
    let call = tokio::spawn(async move { stub.verify_batch(slow_batch(1000)).await });
    eventually("the call runs", async || {
        sidecar
            .metric(r#"aggsvc_batch_size_count{class="bulk"}"#)
            .await
            > 0.0
    })
    .await;
    sidecar.signal("TERM");
    assert_eq!(
        watch.message().await.unwrap().unwrap().status(),
        ServingStatus::NotServing
    );
    assert_eq!(
        (
            sidecar.get("/readyz").await.0,
            sidecar.get("/healthz").await.0
        ),
        (503, 200)
    );
    assert_eq!(
        call.await.unwrap().unwrap().get_ref().verdicts,
        [Verdict::WrongSignature as i32; 1000]
    );
    // The watch is still open, and must not hold the sidecar up.
    eventually("it exits", async || {
        sidecar.child.try_wait().unwrap().is_some()
    })
    .await;
    assert!(sidecar.child.wait().unwrap().success());
}

#[tokio::test]
async fn an_old_connection_is_asked_to_leave() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    const PREFACE_AND_SETTINGS: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";
    const GO_AWAY: u8 = 7;
    let sidecar = Sidecar::start(&["--max-connection-seconds", "1"]);
    let mut stream = tokio::net::TcpStream::connect(&sidecar.address)
        .await
        .unwrap();
    stream.write_all(PREFACE_AND_SETTINGS).await.unwrap();
    loop {
        let mut header = [0; 9];
        stream.read_exact(&mut header).await.unwrap();
        let mut payload = vec![0; header[2].into()];
        stream.read_exact(&mut payload).await.unwrap();
        if header[3] == GO_AWAY {
            // The highest stream id and no error: calls in progress may finish.
            assert_eq!(payload, [0x7F, 0xFF, 0xFF, 0xFF, 0, 0, 0, 0]);
            break;
        }
    }
    assert!(info(&sidecar).await.threads > 0);
}
