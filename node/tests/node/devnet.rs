//! `quorate devnet`.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::Stdio;

use quorate_node::config::testnet::TestnetArgs;
use serde_json::Value;

use crate::harness::{Process, http_get, quorate, signal, wait_for, with_unshared_ports};
use crate::verbs::{assert_refused, printed, run_in};

pub fn base_port() -> String {
    with_unshared_ports(TestnetArgs::default())
        .base_port
        .unwrap()
        .to_string()
}

fn assert_children_end(report: &Value) {
    for node in report["nodes"].as_array().unwrap() {
        wait_for("a node to end", || {
            http_get(node["http"].as_str().unwrap(), "/healthz")
                .is_none()
                .then_some(())
        });
    }
    let socket = report["sidecar"]["address"]
        .as_str()
        .unwrap()
        .strip_prefix("unix:")
        .unwrap();
    wait_for("the sidecar to end", || {
        std::os::unix::net::UnixStream::connect(socket).err()
    });
}

#[test]
fn it_reports_the_agreed_blocks_and_cleans_up() {
    let flags = [
        "devnet",
        "--blocks",
        "12",
        "--block-interval",
        "20ms",
        "--json",
        "--base-port",
        &base_port(),
    ];
    let output = quorate().args(flags).output().unwrap();
    let progress = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success() && progress.contains("certified"),
        "{progress}"
    );

    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(
        (&report["blocks"], &report["validators"]),
        (&12.into(), &4.into())
    );
    assert!(report["blocks_per_second"].as_f64().unwrap() > 0.0);
    assert!(report["finality_ms"]["p50"].as_f64().unwrap() > 0.0);
    assert_eq!(report["backend"], quorate_kernels::Backend::best().name());
    assert!(!std::path::Path::new(report["nodes"][0]["home"].as_str().unwrap()).exists());
    assert_children_end(&report);
}

#[test]
fn it_outlives_a_validator_and_no_child_outlives_it() {
    let dir = tempfile::tempdir_in("/tmp").unwrap();
    let mut command = quorate();
    command
        .args(["devnet", "--json", "--base-port", &base_port(), "--home"])
        .arg(dir.path())
        .stdout(Stdio::piped());
    let log = dir.path().join("devnet.log");
    let mut devnet = Process::spawn(&mut command, &log);
    let line = BufReader::new(devnet.0.stdout.take().unwrap())
        .lines()
        .next()
        .unwrap()
        .unwrap();
    let started: Value = serde_json::from_str(&line).unwrap();

    signal(started["nodes"][3]["pid"].as_u64().unwrap() as u32, "KILL");
    wait_for("the warning", || {
        std::fs::read_to_string(&log)
            .unwrap()
            .find("node3 has ended")
    });
    let http = started["nodes"][0]["http"].as_str().unwrap();
    wait_for("a commit", || {
        http_get(http, "/v1/blocks/3").filter(|(code, _)| *code == 200)
    });

    devnet.signal("KILL");
    assert_children_end(&started);
}

#[test]
fn the_sidecar_gets_its_back_end_or_says_why_not() {
    let devnet = |flags: &str| {
        let words = format!(
            "devnet --validators 1 --blocks 2 --base-port {} {flags}",
            base_port()
        );
        run_in(&std::env::temp_dir(), &words)
    };
    assert!(printed(devnet("--backend blst")).contains("blst (in the sidecar)"));
    assert_refused(
        devnet("--backend abacus"),
        "invalid value 'abacus' for '--backend",
    );
}

#[test]
fn a_port_in_use_is_named() {
    let base = base_port();
    let _taken = TcpListener::bind(format!("127.0.0.1:{base}")).unwrap();
    let output = quorate()
        .args(["devnet", "--blocks", "1", "--base-port", &base])
        .output()
        .unwrap();
    let error = String::from_utf8_lossy(&output.stderr);
    assert!(
        !output.status.success() && error.contains(&format!("cannot listen on 127.0.0.1:{base}")),
        "{error}"
    );
}
