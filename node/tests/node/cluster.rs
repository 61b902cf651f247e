//! Four validators, healthy and with one gone.

use quorate_kernels::{Config, SignatureSet, Verdict, Verifier};
use serde_json::Value;

use crate::harness::{Network, wait_for};

fn bytes(hex: &Value) -> Vec<u8> {
    hex::decode(hex.as_str().unwrap().strip_prefix("0x").unwrap()).unwrap()
}

/// Checks a chain of four validators up to `last` as an outsider would, from the routes alone.
pub fn assert_certified(network: &Network, node: usize, last: u64) {
    let verifier = Verifier::new(Config::default()).unwrap();
    let mut parent = network.json(node, "/v1/status")["genesis"].clone();
    for height in 1..=last {
        let block = network.json(node, &format!("/v1/blocks/{height}"));
        assert_eq!(
            (&block["height"], &block["parent_hash"]),
            (&height.into(), &parent)
        );
        let epoch_length = network.testnet.genesis.consensus.epoch_length;
        assert_eq!(block["epoch"], (height - 1) / epoch_length);
        parent = block["hash"].clone();

        let keys =
            network.json(node, &format!("/v1/epochs/{}", block["epoch"]))["public_keys"].clone();
        let certificate = &block["certificate"];
        let (message, signers) = (
            bytes(&certificate["message"]),
            bytes(&certificate["signers"]),
        );
        assert!(message.windows(32).any(|part| part == bytes(&parent)));
        let seats = (0..4).filter(|seat| signers[0] >> seat & 1 == 1);
        let set = SignatureSet {
            public_keys: seats.map(|seat| bytes(&keys[seat]).into()).collect(),
            message: message.into(),
            signature: bytes(&certificate["signature"]).into(),
        };
        assert!(set.public_keys.len() >= 3);
        assert_eq!(verifier.verify_batch(&[set], b""), [Verdict::Valid]);
    }
}

#[test]
fn three_validators_go_on_committing_after_the_fourth_is_killed() {
    let mut network = Network::running("--block-interval 20ms");
    network.agree_at(0..4, 5);
    network.kill([3]);
    // More than a full round of views, so the dead validator's turn comes and passes.
    network.advance(0..3, 45);
    assert!(network.metric(0, "quorate_view_changes_total") >= 1.0);
    assert_eq!(network.metric(0, "quorate_peers"), 2.0);

    network.kill([2]);
    wait_for("node0 to miss its quorum", || {
        network.get(0, "/readyz").filter(|(code, _)| *code == 503)
    });
    network.start_all([2, 3]);
    network.advance(0..4, 10);
}

#[test]
fn the_routes_serve_a_chain_that_can_be_checked_from_outside() {
    let network = Network::running("--block-interval 20ms --epoch-length 10");
    network.agree_at(0..4, 25);
    assert_eq!(network.json(1, "/v1/status")["aggsvc"], "embedded");

    assert_certified(&network, 1, 25);

    for (path, code) in [
        ("/healthz", 200),
        ("/readyz", 200),
        ("/v1/blocks/0", 404),
        ("/v1/blocks/18446744073709551615", 404),
        ("/v1/blocks/-1", 400),
        ("/v1/epochs/1000000", 404),
        ("/v1/epochs/first", 400),
    ] {
        assert_eq!(network.get(1, path).unwrap().0, code, "{path}");
    }
}
