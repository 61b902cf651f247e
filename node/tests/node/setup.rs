//! Making networks: `testnet`, `init`, `genesis`, and the files behind them.

use std::fs;

use quorate_node::config::{Genesis, Home};
use serde_json::{Value, json};

use crate::harness::{Network, Process, http_get, quorate, wait_for};
use crate::verbs::{assert_refused, printed, run_in};

#[test]
fn operators_build_a_network_from_public_files() {
    // The test network lends only its free ports and its folder.
    let mut network = Network::new("--validators 2");
    let dir = network.dir.path().to_owned();
    for (index, node) in network.testnet.nodes.iter().enumerate() {
        fs::remove_dir_all(node.home.dir()).unwrap();
        let (peer, grpc, http) = (node.peer, node.grpc, node.http);
        for words in [
            format!("init --peer-listen {peer} --grpc-listen {grpc} --http-listen {http}"),
            "keys generate".into(),
            format!("keys prove --chain-id club --out {index}.json"),
        ] {
            printed(run_in(&dir, &format!("{words} --home node{index}")));
        }
    }
    assert_refused(run_in(&dir, "init --home node0"), "already a home");
    assert!(network.refusal(0, &[]).contains("genesis.json is missing"));

    let public = fs::read_to_string(dir.join("1.json")).unwrap();
    fs::write(
        dir.join("moved.json"),
        public.replace("127.0.0.1", "10.0.0.1"),
    )
    .unwrap();
    for (files, cause) in [
        ("0.json moved.json", "moved.json: the endorsement"),
        ("0.json 0.json", "same public_key"),
        ("0.json 1.json --chain-id other", "for the chain \"club\""),
        ("0.json 1.json --preset alaya", "25 validators"),
    ] {
        assert_refused(run_in(&dir, &format!("genesis {files}")), cause);
    }
    printed(run_in(&dir, "genesis 0.json 1.json --balance 500"));
    for node in 0..2 {
        let target = network.home(node).join("genesis.json");
        fs::copy(dir.join("genesis.json"), target).unwrap();
    }
    network.start_all(0..2);
    network.agree_at(0..2, network.commit(1, "put founded yes"));
    assert_eq!(printed(network.verb(0, "query key founded")), "yes");
}

#[test]
fn testnet_lays_out_homes_and_refuses_what_it_cannot_do() {
    let dir = tempfile::tempdir().unwrap();
    let testnet = |flags: &str| run_in(dir.path(), &format!("testnet {flags}"));
    printed(testnet(
        "--home net --preset alaya --candidates 2 --base-port 30000",
    ));
    let last = Home::new(dir.path().join("net/node26"));
    let (genesis, settings) = (last.genesis().unwrap(), last.settings());
    assert_eq!(
        (genesis.validators.len(), genesis.consensus.epoch_length),
        (25, 250)
    );
    assert_eq!(genesis.candidates[1].address, "127.0.0.1:30260");
    assert_eq!(
        genesis.candidates[1].identity,
        last.identity().unwrap().public_key()
    );
    assert_eq!(settings.unwrap().http_listen.port(), 30262);

    assert_refused(testnet("--home net"), "never overwritten");
    for (flags, cause) in [
        ("--protocol pbft", "possible values: cbft, lbft, nccu"),
        (
            "--protocol lbft --validators 5",
            "3f+1 validators, such as 4 or 7",
        ),
        (
            "--protocol nccu --schedule clock",
            "for the protocol cbft alone",
        ),
        ("--proposers 2", "only the protocol lbft has them"),
        (
            "--window 1s",
            "window_ms must be set under the clock schedule",
        ),
        (
            "--schedule clock --window 900ms",
            "must hold a view's slots",
        ),
        (
            "--nccu-timeouts 3s,1s,1s",
            "must be set under that protocol",
        ),
        ("--protocol nccu --nccu-timeouts 3s", "give three times"),
        ("--validators 0", "at least 1"),
        ("--validators 99999999999", "at most"),
        ("--base-port 65530", "no ports for node 1"),
        ("--block-interval 100", "unit"),
        ("--epoch-length 0", "epoch_length is 0"),
        ("--commit-depth 4", "2..=3"),
        ("--hosts a,b", "2 hosts for 4 nodes"),
    ] {
        assert_refused(testnet(&format!("--home other {flags}")), cause);
        assert!(!dir.path().join("other").exists());
    }
}

#[test]
fn flags_beat_variables_which_beat_the_file() {
    let network = Network::new("--validators 3");
    let [from_file, from_variable, from_flag] = [0, 1, 2].map(|n| network.testnet.nodes[n].http);
    let serves_at = |address, variable: bool, flag: bool| {
        let mut command = quorate();
        command.args(["start", "--home"]).arg(network.home(0));
        command.envs(variable.then_some(("QUORATE_HTTP_LISTEN", from_variable.to_string())));
        command.args(flag.then_some(format!("--http-listen={from_flag}")));
        command.env("QUORATE_FAST_SYNK", "true");
        let _node = Process::spawn(&mut command, &network.dir.path().join("log"));
        wait_for("the node", || http_get(address, "/healthz"));
    };
    serves_at(from_file, false, false);
    serves_at(from_variable, true, false);
    serves_at(from_flag, true, true);
    let log = fs::read_to_string(network.dir.path().join("log")).unwrap();
    assert!(log.contains("did you mean QUORATE_FAST_SYNC?"), "{log}");

    for (text, cause) in [
        ("fast_synk = true", "unknown field `fast_synk`"),
        ("\nhttp_listen = \"nowhere\"", "line 2"),
        ("peers = [\"12@a:1\"]", "identity: expected 32 bytes"),
        ("retain_states = 0", "retain_states"),
    ] {
        fs::write(network.home(0).join("config.toml"), text).unwrap();
        let refusal = network.refusal(0, &[]);
        assert!(refusal.contains(cause), "{refusal}");
    }
}

fn load(genesis: &str) -> anyhow::Result<Genesis> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, genesis).unwrap();
    Genesis::load(file.path())
}

/// The JSON pointer of every number and string in `value`.
fn leaves(value: &Value) -> Vec<String> {
    let children: Vec<(String, &Value)> = match value {
        Value::Object(fields) => fields.iter().map(|(name, it)| (name.clone(), it)).collect(),
        Value::Array(items) => (0..).map(|n: u32| n.to_string()).zip(items).collect(),
        _ => return vec![String::new()],
    };
    let under = |(name, child)| {
        leaves(child)
            .into_iter()
            .map(move |rest| format!("/{name}{rest}"))
    };
    children.into_iter().flat_map(under).collect()
}

#[test]
fn the_genesis_hash_covers_every_value_and_no_spelling() {
    let mut genesis = Network::new("--validators 1 --candidates 1")
        .testnet
        .genesis
        .clone();
    genesis.application_data = vec![1];
    let (file, hash) = (json!(genesis), genesis.hash());
    let key = hex::encode(genesis.validators[0].public_key);
    let respelled = format!("\u{feff}{file:#}\n\n").replace(&key, &key.to_uppercase());
    let respelled = respelled.replace("0x", "").replace('\n', "\r\n");
    assert_eq!(load(&respelled).unwrap().hash(), hash);

    let fixed = ["/version", "/consensus/protocol", "/consensus/schedule"];
    for leaf in leaves(&file)
        .iter()
        .filter(|leaf| !fixed.contains(&leaf.as_str()))
    {
        let mut changed = file.clone();
        let value = changed.pointer_mut(leaf).unwrap();
        *value = match value.as_str() {
            Some(text) if text.ends_with('0') => json!(format!("{}1", &text[..text.len() - 1])),
            Some(text) => json!(format!("{}0", &text[..text.len() - 1])),
            None => json!(value.as_u64().unwrap() ^ 1),
        };
        let changed: Genesis = serde_json::from_value(changed).unwrap();
        assert_ne!(changed.hash(), hash, "{leaf}");
    }

    for (leaf, value, cause) in [
        ("/version", json!(2), "version 1, not 2"),
        ("/consensus/protocol", json!("pbft"), "consensus.protocol"),
        ("/ledger/unbonding_epochs", json!(7), "longer than evidence"),
        (
            "/validators/0/identity",
            json!("0x12"),
            "validators[0].identity",
        ),
        ("/candidates/0/stake", json!(1), "candidates[0].stake"),
        ("/accounts/0/balance", json!(u64::MAX), "add up to more"),
    ] {
        let mut changed = file.clone();
        *changed.pointer_mut(leaf).unwrap() = value;
        let refusal = format!("{:#}", load(&changed.to_string()).unwrap_err());
        assert!(refusal.contains(cause), "{refusal}");
    }
}
