//! Nodes that join late, or fall behind.

use crate::harness::{Network, wait_for};

#[track_caller]
fn succeed(network: &Network, node: usize, args: &[&str]) -> String {
    let output = network.run(node, args);
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn one_late_node_joins_by_full_sync_and_another_by_fast_sync() {
    let mut network = Network::new("--block-interval 10ms --epoch-length 20 --observers 1");
    let (validator, observer) = (3, 4);
    network.start_all(0..3);
    network.agree_at(0..3, 1);
    succeed(&network, 0, &["tx", "put", "greeting", "written early"]);
    let joined_at = network.advance(0..3, 70);

    network.start(validator, &[]);
    network.start(observer, &["--fast-sync"]);
    wait_for("the snapshot", || {
        (network.height(observer) >= joined_at).then_some(())
    });
    network.advance(0..5, 25);
    network.agree_at(0..4, 1);
    assert!(network.metric(validator, "quorate_synced_blocks_total") > 0.0);
    assert!(network.status(observer).first_height >= joined_at);
    assert_eq!(network.get(observer, "/v1/blocks/1").unwrap().0, 404);
    for node in [validator, observer] {
        assert!(succeed(&network, node, &["query", "key", "greeting"]).contains("written early"));
    }

    // The late validator is now needed for a quorum, and the observer's transaction travels by gossip.
    network.kill([0, observer]);
    network.start(observer, &["--fast-sync"]);
    network.advance(1..5, 1);
    succeed(
        &network,
        observer,
        &["tx", "put", "farewell", "written late"],
    );
    network.advance(1..5, 5);
    assert!(succeed(&network, validator, &["query", "key", "farewell"]).contains("written late"));
}

#[test]
fn a_paused_validator_catches_up_across_epochs_and_votes_again() {
    let mut network = Network::running("--block-interval 10ms --epoch-length 20");
    network.agree_at(0..4, 3);
    network.process(3).signal("STOP");
    network.advance(0..3, 50);
    network.process(3).signal("CONT");
    network.kill([2]);
    network.advance([0, 1, 3], 10);
}
