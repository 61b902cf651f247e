//! What each release wrote, opened by this one. `CONTRIBUTING.md` says how to add a release's.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::{Value, json};

use crate::audit::sound;
use crate::harness::Network;
use crate::verbs::{printed, run_in, verdict};

/// One home for each way of storing a chain. A lone validator can go on without peers.
const HOMES: [(&str, &str); 5] = [
    ("cbft", ""),
    ("clock", "--schedule clock"),
    ("lbft", "--protocol lbft"),
    // The proposer never runs, so it is impeached until the validator takes its turns.
    ("impeached", "--protocol lbft --proposers 1"),
    ("nccu", "--protocol nccu"),
];
const EPOCH_LENGTH: u64 = 8;
const PAYEE: &str = "abababababababababababababababababababababababababababababababab";

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures")
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap();
    entries.map(|entry| entry.unwrap().path()).collect()
}

fn releases() -> Vec<PathBuf> {
    let current = folder().join(env!("CARGO_PKG_VERSION"));
    assert!(current.exists(), "this release has no fixtures yet");
    entries(&folder())
}

fn tar(action: &str, archive: &Path, dir: &Path, rest: &[&str]) {
    let mut tar = Command::new("tar");
    tar.arg(action).arg(archive).arg("-C").arg(dir).args(rest);
    printed(tar.output().unwrap());
}

fn read_json(path: &Path) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

/// What this release reads in a stopped home.
fn reading(home: &Path) -> Value {
    let json = |words: &str| {
        let (code, json) = verdict(run_in(home, &format!("{words} --home . --json")));
        assert_eq!(code, 0, "{json}");
        json
    };
    let (audit, mut record) = (sound(home, ""), json("wal dump"));
    let entries = record["entries"].take();
    let entries = entries.as_array().unwrap();
    let own = entries.iter().filter(|entry| entry["own"] == true);
    json!({
        "genesis_hash": audit["genesis_hash"],
        "height": audit["height"],
        "hash": audit["hash"],
        "hand_overs": audit["hand_overs"],
        "transactions": audit["transactions"],
        "complete": audit["complete"],
        "public_key": json("keys show")["public_key"],
        "entries": entries.len(),
        "signatures": own.count(),
    })
}

#[test]
fn every_releases_homes_open_whole_and_go_on_committing() {
    for release in releases() {
        let expected = read_json(&release.join("expected.json"));
        let homes = expected["homes"].as_object().unwrap();
        assert!(!homes.is_empty());
        for (name, expected) in homes {
            println!("{} {name}", release.display());
            check_home(&release.join(format!("{name}.tar.gz")), expected);
        }
    }
}

fn check_home(archive: &Path, expected: &Value) {
    // The test network lends only its free ports and its folder.
    let mut network = Network::new("--validators 1");
    let (home, ports) = (network.home(0).to_owned(), network.testnet.nodes[0].clone());
    fs::remove_dir_all(&home).unwrap();
    fs::create_dir(&home).unwrap();
    tar("-xzf", archive, &home, &[]);
    assert_eq!(reading(&home), *expected);

    let listen = [
        ("peer", ports.peer),
        ("grpc", ports.grpc),
        ("http", ports.http),
    ]
    .map(|(port, address)| format!("--{port}-listen={address}"));
    network.start(0, &listen.each_ref().map(String::as_str));
    let height = expected["height"].as_u64().unwrap();
    assert_eq!(network.agree_at([0], height), expected["hash"]);
    let verb = |words: &str| printed(network.verb(0, &format!("{words} --node {}", ports.grpc)));
    assert_eq!(verb("query key greeting"), "hello");
    assert_eq!(verb("query key greeting --height 0"), "no value");
    verb(&format!("tx transfer --to {PAYEE} --amount 11"));
    assert_eq!(verb(&format!("query balance {PAYEE}")), "111");
    network.agree_at([0], height + EPOCH_LENGTH);
    network.stop(0);
    let transactions = expected["transactions"].as_u64().unwrap();
    assert_eq!(sound(&home, "")["transactions"], transactions + 1);
}

#[test]
fn every_releases_keystore_and_public_file_are_accepted() {
    for release in releases() {
        let dir = tempfile::tempdir().unwrap();
        for file in ["keystore.json", "password.txt", "registration.json"] {
            fs::copy(release.join(file), dir.path().join(file)).unwrap();
        }
        let expected = read_json(&release.join("expected.json"));
        let import = "keys import keystore.json --password-file password.txt --home home";
        assert_eq!(printed(run_in(dir.path(), import)), expected["public_key"]);
        printed(run_in(dir.path(), "genesis registration.json"));
        let genesis = read_json(&dir.path().join("genesis.json"));
        assert_eq!(
            genesis["validators"][0]["public_key"],
            expected["public_key"]
        );
    }
}

#[test]
#[ignore = "writes into the source tree"]
fn write_this_releases() {
    let release = folder().join(env!("CARGO_PKG_VERSION"));
    assert!(!release.exists(), "a release's fixtures are written once");
    let scratch = tempfile::tempdir().unwrap();
    let (scratch, mut homes) = (scratch.path(), json!({}));

    for (name, flags) in HOMES {
        let mut network = Network::new(&format!(
            "--validators 1 --epoch-length {EPOCH_LENGTH} --block-interval 50ms {flags}"
        ));
        network.start(0, &[]);
        network.agree_at([0], 2 * EPOCH_LENGTH);
        network.commit(0, "put greeting hello");
        let paid = network.commit(0, &format!("transfer --to {PAYEE} --amount 100"));
        network.agree_at([0], paid + 2);
        network.stop(0);
        homes[name] = reading(network.home(0));
        let archive = scratch.join(format!("{name}.tar.gz"));
        tar("-czf", &archive, network.home(0), &["--numeric-owner", "."]);
    }

    fs::write(scratch.join("password.txt"), "corréct hörse 🔑\n").unwrap();
    let run = |words: &str| printed(run_in(scratch, &format!("keys {words} --home home")));
    let public_key = run("generate --password-file password.txt");
    run("prove --chain-id fixture --out registration.json");
    fs::rename(
        scratch.join("home/keys/validator.json"),
        scratch.join("keystore.json"),
    )
    .unwrap();
    let expected = json!({ "public_key": public_key, "homes": homes });
    fs::write(scratch.join("expected.json"), format!("{expected:#}\n")).unwrap();

    fs::create_dir_all(&release).unwrap();
    for file in entries(scratch).iter().filter(|path| path.is_file()) {
        fs::write(
            release.join(file.file_name().unwrap()),
            fs::read(file).unwrap(),
        )
        .unwrap();
    }
}
