//! LBFT, NCCU and the clock schedule on real processes.

use serde_json::Value;

use crate::audit::sound;
use crate::cluster::assert_certified;
use crate::harness::{Network, quorate, wait_for};
use crate::verbs::printed;

const LBFT: &str = "--protocol lbft --block-interval 20ms";

/// With one validator not yet started, then killed with all the rest, then needed for a quorum.
fn commits_survives_and_syncs(flags: &str) {
    let mut network = Network::new(&format!("{flags} --epoch-length 8 --observers 1"));
    let (late, observer) = (3, 4);
    network.start_all(0..3);
    network.agree_at(0..3, 1);
    network.commit(0, "put greeting early");
    let before = network.advance(0..3, 10);
    let hash = network.agree_at(0..3, before);

    network.kill(0..3);
    network.start_all(0..3);
    assert_eq!(network.agree_at(0..3, before), hash);
    network.advance(0..3, 2);

    network.start(late, &[]);
    network.start(observer, &["--fast-sync"]);
    for node in [late, observer] {
        wait_for("a late node", || {
            (network.height(node) > before).then_some(())
        });
        assert_eq!(printed(network.verb(node, "query key greeting")), "early");
    }
    network.stop(0);
    let height = network.commit(observer, "put farewell late");
    network.agree_at(1..5, height);
    assert_certified(&network, late, height);
    assert_eq!(sound(network.home(0), "")["complete"], true);
}

#[test]
fn lbft_commits_survives_and_syncs() {
    commits_survives_and_syncs(LBFT);
}

#[test]
fn nccu_commits_survives_and_syncs() {
    commits_survives_and_syncs("--protocol nccu --block-interval 20ms");
}

#[test]
fn the_clock_schedule_commits_survives_and_syncs() {
    commits_survives_and_syncs("--schedule clock --window 1500ms");
}

#[test]
fn a_devnet_runs_each() {
    for flags in [
        "--protocol lbft --proposers 2",
        "--protocol nccu",
        "--schedule clock",
    ] {
        let port = crate::devnet::base_port();
        let words = format!("devnet --blocks 6 --json --base-port {port} {flags}");
        let report = printed(quorate().args(words.split(' ')).output().unwrap());
        assert_eq!(serde_json::from_str::<Value>(&report).unwrap()["blocks"], 6);
    }
}

#[test]
fn a_dead_proposer_is_fined_and_a_campaigner_takes_its_place() {
    let mut network = Network::new(&format!(
        "{LBFT} --proposers 2 --observers 1 --epoch-length 6"
    ));
    // Node 5, the second proposer, never starts.
    let newcomer = 6;
    network.start_all([0, 1, 2, 3, 4, newcomer]);
    network.agree_at(0..5, 2);
    let [first, second] = [1, 2].map(|height| network.json(4, &format!("/v1/blocks/{height}")));
    assert_eq!(
        (&second["impeachment"], &second["proposer"]),
        (&true.into(), &1.into())
    );
    let time = |block: &Value| block["timestamp_micros"].as_u64().unwrap();
    assert_eq!(time(&second) - time(&first), 1_020_000);
    let listed = network.verb_json(0, "validators");
    let identity = |node| network.verb_json(node, "status")["identity"].clone();
    let stakers = ["proposers", "candidates"].map(|list| listed[list].as_array().unwrap());
    let mut stakes = stakers
        .into_iter()
        .flatten()
        .map(|one| one["stake"]["amount"].as_u64());
    assert!(stakes.any(|stake| stake < Some(1_000_000)), "{listed}");

    // Against two stakes of a million, this one is drawn first all but twice in a million.
    network.commit(newcomer, "register --stake 999000000000");
    let term = (network.commit(newcomer, "campaign") - 1) / 6 + 2;
    let elected = network.json(0, &format!("/v1/epochs/{term}"));
    assert_eq!(elected["proposers"][0], identity(newcomer));
    let mut height = 6 * term;
    wait_for("a block by the newcomer", || {
        height += 1;
        let block = network.json(0, &format!("/v1/blocks/{height}"));
        (block["proposer"] == 0 && block["impeachment"] == false).then_some(())
    });
}

#[test]
fn a_proposer_that_signs_twice_is_punished() {
    let mut network = Network::new(&format!("{LBFT} --proposers 2 --progress-timeout 60s"));
    // With no quorum, the first height stays open while its proposer forgets what it has signed.
    network.start_all([0, 4]);
    wait_for("the first proposal", || {
        (network.status(0).proposed_height > 0).then_some(())
    });
    network.kill([4]);
    std::fs::remove_dir_all(network.home(4).join("data")).unwrap();
    network.start(4, &[]);
    let listed = |network: &Network, node| network.verb_json(node, "evidence")["evidence"].take();
    wait_for("evidence", || listed(&network, 0).get(0).cloned());

    network.start_all([1, 2, 3, 5]);
    let punished = wait_for("the punishment", || {
        listed(&network, 3)
            .get(0)
            .filter(|first| first["punished_height"].is_u64())
            .cloned()
    });
    assert_eq!(
        punished["identity"],
        network.verb_json(4, "status")["identity"]
    );
    assert_eq!(punished["slashed"], 500_000);
}

#[test]
fn a_node_with_another_protocol_refuses_its_peers_and_its_own_data() {
    let mut network = Network::new("");
    network.start_all([0, 1]);
    network.status(1);
    network.stop(1);
    for node in [1, 2] {
        let path = network.testnet.nodes[node].home.genesis_path();
        let text = std::fs::read_to_string(&path).unwrap();
        std::fs::write(path, text.replace("\"cbft\"", "\"lbft\"")).unwrap();
    }
    let refusal = network.refusal(1, &[]);
    assert!(refusal.contains("genesis"), "{refusal}");
    network.start(2, &[]);
    wait_for("the peers' refusal", || {
        network.log(2).contains("genesis").then_some(())
    });
    assert_eq!(network.status(2).peers, 0);
}
