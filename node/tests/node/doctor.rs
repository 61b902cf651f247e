//! `quorate doctor`, and the advice that it shares with `quorate start`.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use serde_json::Value;

use crate::files::contents;
use crate::harness::{Network, Process, quorate, wait_for};
use crate::verbs::{assert_refused, printed, run_in, verdict};

/// Checks that the doctor has a finding of this status that says `text`, and exits to match.
#[track_caller]
fn assert_finds(network: &Network, flags: &[&str], status: &str, text: &str) {
    let (code, report) = verdict(network.run(0, &[&["doctor", "--json"], flags].concat()));
    let is_it = |found: &Value| {
        found["status"] == status && found["detail"].as_str().unwrap().contains(text)
    };
    let found = report["checks"].as_array().unwrap().iter().any(is_it);
    assert!(
        found && code == i32::from(status == "failed"),
        "{text:?}: {report:#}"
    );
}

/// The doctor and a start must both refuse the home, in the same words.
#[track_caller]
fn assert_both_refuse(network: &Network, text: &str) {
    assert_finds(network, &[], "failed", text);
    let refusal = network.refusal(0, &[]);
    assert!(refusal.contains(text), "{refusal}");
}

#[test]
fn a_sound_home_passes_before_during_and_after_a_run() {
    let mut network = Network::new("--validators 1");
    let before = contents(network.home(0));
    assert_finds(&network, &[], "ok", "that of validators[0]");
    assert!(contents(network.home(0)) == before);

    network.start(0, &[]);
    network.agree_at([0], 2);
    assert_finds(&network, &[], "ok", "running and ready");
    assert!(
        network
            .refusal(0, &[])
            .contains("is running there, so stop that first")
    );
    network.kill([0]);
    let before = contents(network.home(0));
    assert_finds(&network, &[], "ok", "blocks 1 to");
    assert!(contents(network.home(0)) == before);

    fs::write(network.home(0).join("data/chain.redb"), "").unwrap();
    assert_both_refuse(&network, "move only this file away");
    fs::remove_file(network.home(0).join("data/signing.wal")).unwrap();
    assert_both_refuse(&network, "signing.wal is missing");
}

#[test]
fn each_mistake_is_named_with_the_next_step() {
    let network = Network::new("--validators 2");
    let (home, http) = (network.home(0), network.testnet.nodes[0].http);
    let taken = TcpListener::bind(http).unwrap();
    assert_both_refuse(&network, &format!("{http}; --http-listen chooses another"));
    drop(taken);
    assert_finds(
        &network,
        &["--grpc-listen", &http.to_string()],
        "failed",
        "cannot listen",
    );

    let with = |file: &str, text: &[u8], check: &dyn Fn()| {
        let original = fs::read(home.join(file)).unwrap();
        fs::write(home.join(file), text).unwrap();
        check();
        fs::write(home.join(file), original).unwrap();
    };
    with("keys/password", b"guess", &|| {
        assert_both_refuse(&network, "wrong password; name the right one's file");
    });
    with("config.toml", b"\naudti = true", &|| {
        assert_both_refuse(
            &network,
            "config.toml: line 2: audti: unknown field `audti`; did you mean `audit`?",
        );
    });
    with("keys/identity.key", &[b'1'; 64], &|| {
        assert_finds(
            &network,
            &[],
            "failed",
            "only one of the two keys of validators[0]",
        );
    });
    fs::set_permissions(home.join("keys/password"), PermissionsExt::from_mode(0o644)).unwrap();
    assert_finds(&network, &[], "warning", "password is open to every user");

    let (code, report) = verdict(run_in(home, "doctor --home nowhere --json"));
    assert!(code == 1 && report.to_string().contains("make one with `quorate init`"));
    let absent = network.run(0, &["status", "--timeout", "100ms"]);
    assert_refused(absent, "start it, or name another with --node");
}

#[test]
fn each_sidecar_is_tried() {
    let network = Network::new("--validators 1");
    let socket = network.dir.path().join("aggsvc.sock");
    let address = format!("unix:{}", socket.display());
    assert_finds(
        &network,
        &["--aggsvc", &address],
        "failed",
        "start it with `aggsvc serve`",
    );

    let serve = ["aggsvc", "serve", "--backend", "blst", "--listen", &address];
    let _sidecar = Process::spawn(quorate().args(serve), &network.dir.path().join("log"));
    wait_for("the sidecar", || UnixStream::connect(&socket).ok());
    let homeless = quorate().args(["doctor", "--aggsvc", &address]).output();
    let text = printed(homeless.unwrap());
    let version = env!("CARGO_PKG_VERSION");
    assert!(
        text.contains(&format!("{address}: release {version}, blst")),
        "{text}"
    );
}
