//! Crashes, restarts, and homes that must be refused.

use std::fs;
use std::time::Duration;

use rand::{Rng, SeedableRng};

use crate::harness::{Network, wait_for};

#[test]
fn sigkill_of_one_node_or_of_all_at_random_instants_changes_no_commit() {
    let seed = rand::random();
    println!("seed {seed}");
    let mut random = rand::rngs::StdRng::seed_from_u64(seed);
    let mut network = Network::running("--block-interval 0ms --epoch-length 30");
    let mut seen = Vec::new();
    for round in 0..6 {
        network.advance(0..4, 3);
        std::thread::sleep(Duration::from_micros(random.random_range(0..100_000)));
        let victims = if round % 2 == 0 {
            vec![random.random_range(0..4)]
        } else {
            vec![0, 1, 2, 3]
        };
        let heights: Vec<_> = victims.iter().map(|node| network.height(*node)).collect();
        seen.push((heights[0], network.agree_at([victims[0]], heights[0])));
        network.kill(victims.clone());

        // The first is alone when all were killed, so what it shows comes from its own disk.
        for (node, height) in victims.into_iter().zip(heights) {
            network.start(node, &[]);
            assert!(network.height(node) >= height, "node{node} lost a commit");
        }
    }
    network.advance(0..4, 10);
    for (height, hash) in seen {
        assert_eq!(network.agree_at(0..4, height), hash);
    }
    for node in 0..4 {
        assert!(!network.log(node).contains("signed twice"));
    }
}

#[test]
fn a_torn_signing_record_is_mended_and_any_other_damage_is_named() {
    let mut network = Network::running("--validators 1 --block-interval 10ms");
    let height = network.advance([0], 10);
    network.stop(0);
    let (record, store) = (
        network.home(0).join("data/signing.wal"),
        network.home(0).join("data/chain.redb"),
    );
    let whole = fs::read(&record).unwrap();

    let mut damaged = whole.clone();
    damaged[whole.len() / 3] ^= 1;
    fs::write(&record, damaged).unwrap();
    let error = network.refusal(0, &[]);
    assert!(
        error.contains("signing.wal") && error.contains("damaged"),
        "{error}"
    );

    fs::remove_file(&record).unwrap();
    let error = network.refusal(0, &[]);
    assert!(error.contains("signing.wal is missing"), "{error}");

    fs::write(&record, &whole).unwrap();
    let blocks = fs::read(&store).unwrap();
    for kept in [0, blocks.len() / 2] {
        fs::write(&store, &blocks[..kept]).unwrap();
        let error = network.refusal(0, &[]);
        assert!(
            error.contains("chain.redb") && !error.contains("panicked"),
            "{error}"
        );
    }

    fs::write(&store, blocks).unwrap();
    fs::write(&record, [&whole[..], b"half a record"].concat()).unwrap();
    network.start(0, &[]);
    assert!(network.height(0) >= height);
    network.advance([0], 5);
    assert!(network.log(0).contains("torn"));
}

#[test]
fn a_validator_whose_store_is_deleted_syncs_and_votes_again_without_signing_twice() {
    let mut network = Network::running("--block-interval 10ms --epoch-length 20");
    let first = network.agree_at(0..4, 1);
    network.agree_at(0..4, 45);
    network.kill([0]);
    fs::remove_file(network.home(0).join("data/chain.redb")).unwrap();
    network.start(0, &[]);
    network.kill([3]);
    network.advance(0..3, 10);
    assert_eq!(network.agree_at(0..3, 1), first);
    assert_eq!(network.metric(1, "quorate_evidence_total"), 0.0);
}

#[test]
fn a_cut_last_record_and_two_restarts_lose_no_commit() {
    let mut network = Network::running("--validators 1 --block-interval 10ms");
    for cut in [1, 150, 400] {
        let height = network.advance([0], 5);
        let hash = network.agree_at([0], height);
        network.kill([0]);
        let record = fs::File::options()
            .write(true)
            .open(network.home(0).join("data/signing.wal"))
            .unwrap();
        record
            .set_len(record.metadata().unwrap().len() - cut)
            .unwrap();
        network.start(0, &[]);
        network.status(0);
        network.kill([0]);
        network.start(0, &[]);
        assert_eq!(network.agree_at([0], height), hash);
    }
    network.advance([0], 5);
}

#[test]
fn commits_that_had_not_reached_the_store_come_back_from_the_signing_record() {
    let mut network = Network::running("--validators 1 --block-interval 50ms");
    network.advance([0], 2);
    network.stop(0);
    let store = network.home(0).join("data/chain.redb");
    let earlier = fs::read(&store).unwrap();
    network.start(0, &[]);
    let height = network.advance([0], 12);
    let hash = network.agree_at([0], height);
    network.kill([0]);

    fs::write(&store, earlier).unwrap();
    network.start(0, &[]);
    assert_eq!(network.agree_at([0], height), hash);
}

#[test]
fn a_home_in_use_is_locked() {
    let network = Network::running("--validators 1");
    network.status(0);
    let error = network.refusal(0, &[]);
    assert!(error.contains("is locked"), "{error}");
    network.advance([0], 2);
}

#[test]
fn another_genesis_is_refused_by_the_store_and_by_peers() {
    let mut network = Network::new("--validators 2");
    network.start(0, &[]);
    network.status(0);
    network.stop(0);

    let mut other = network.testnet.genesis.clone();
    other.consensus.epoch_length += 1;
    let replace_genesis = |network: &Network, node: usize| {
        fs::write(
            network.home(node).join("genesis.json"),
            serde_json::to_vec(&other).unwrap(),
        )
        .unwrap();
    };
    let original = fs::read(network.home(0).join("genesis.json")).unwrap();
    replace_genesis(&network, 0);
    let error = network.refusal(0, &[]);
    assert!(
        error.contains("chain.redb") && error.contains(&other.hash().to_string()),
        "{error}"
    );

    fs::write(network.home(0).join("genesis.json"), original).unwrap();
    replace_genesis(&network, 1);
    network.start_all(0..2);
    wait_for("the refusal", || {
        network
            .log(0)
            .find(&format!("its genesis is {}", other.hash()))
    });
    assert_eq!(network.status(0).peers, 0);
}

#[test]
fn a_genesis_key_with_a_copied_proof_is_refused() {
    let network = Network::new("");
    let mut genesis = network.testnet.genesis.clone();
    genesis.validators[2].proof = genesis.validators[1].proof.clone();
    fs::write(
        network.home(0).join("genesis.json"),
        serde_json::to_vec(&genesis).unwrap(),
    )
    .unwrap();
    let error = network.refusal(0, &[]);
    assert!(
        error.contains("validators[2]") && error.contains("proof"),
        "{error}"
    );
}
