//! Elections and punishment on a running chain.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::harness::{Network, wait_for};
use crate::verbs::printed;

fn public_key(network: &Network, node: usize) -> Value {
    let shown = printed(network.run(node, &["keys", "show", "--json"]));
    serde_json::from_str::<Value>(&shown).unwrap()["public_key"].clone()
}

fn committee(network: &Network, node: usize, epoch: u64) -> Vec<Value> {
    let served = network.json(node, &format!("/v1/epochs/{epoch}"));
    served["public_keys"].as_array().unwrap().clone()
}

#[test]
fn seven_nodes_rotate_a_committee_of_four() {
    const EPOCH: u64 = 20;
    let flags = "--validators 4 --candidates 2 --observers 1 --epoch-length 20 --slots-per-view 4";
    let network = Network::running(&format!("{flags} --block-interval 40ms"));
    let newcomer = public_key(&network, 6);
    // Against two stakes of a million, this one wins its first draw all but twice in a million.
    let registered = (network.commit(6, "register --stake 999000000000") - 1) / EPOCH;
    let (seated, last) = (registered + 2, (registered + 3).max(5));
    network.agree_at(0..7, last * EPOCH);

    let mut served = BTreeSet::new();
    for epoch in 0..=last {
        let members = committee(&network, 0, epoch);
        assert_eq!(members, committee(&network, 6, epoch));
        assert_eq!(members.len(), 4);
        assert_eq!(members.contains(&newcomer), epoch >= seated, "{epoch}");
        if let Some(before) = epoch.checked_sub(1) {
            let before = committee(&network, 0, before);
            let kept = members.iter().filter(|key| before.contains(key));
            assert_eq!(kept.count(), 3);
        }
        served.extend(members.iter().map(Value::to_string));
    }
    assert!(served.len() >= 6, "{served:?}");

    // It not only sits, but proposes blocks that the others certify.
    let mut height = seated * EPOCH;
    wait_for("a block by the newcomer", || {
        height += 1;
        let block = network.json(0, &format!("/v1/blocks/{height}"));
        let members = committee(&network, 0, block["epoch"].as_u64().unwrap());
        (members[block["proposer"].as_u64().unwrap() as usize] == newcomer).then_some(())
    });
}

#[test]
fn a_validator_that_signs_twice_loses_stake_and_its_seat() {
    let flags = "--candidates 1 --epoch-length 30 --block-interval 20ms --progress-timeout 8s";
    let mut network = Network::new(flags);
    // With no quorum, the first round stays open while its proposer forgets what it has signed.
    network.start_all([1, 0]);
    wait_for("the first proposal", || {
        (network.status(1).proposed_height > 0).then_some(())
    });
    network.kill([0]);
    std::fs::remove_dir_all(network.home(0).join("data")).unwrap();
    network.start(0, &[]);
    let listed = |network: &Network, node| network.verb_json(node, "evidence")["evidence"].take();
    let found = wait_for("evidence", || listed(&network, 1).get(0).cloned());
    assert_eq!(
        (&found["seat"], &found["punished_height"]),
        (&0.into(), &Value::Null)
    );

    // The others saw no offence, so they learn of it by gossip or from a block.
    network.start_all(2..5);
    let punished = wait_for("the punishment", || {
        let first = listed(&network, 3).get(0).cloned();
        first.filter(|first| first["punished_height"].is_u64())
    });
    assert_eq!(punished["slashed"], 500_000);
    let epoch = (punished["punished_height"].as_u64().unwrap() - 1) / 30;
    let offender = public_key(&network, 0);
    // Had it only been rotated out, it would be back an epoch later, as the only candidate.
    for later in epoch + 1..=epoch + 3 {
        assert!(!committee(&network, 3, later).contains(&offender));
    }
}
