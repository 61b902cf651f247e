//! `quorate wal dump`.

use std::fs;

use crate::files::contents;
use crate::harness::Network;
use crate::verbs::{assert_refused, printed, verdict};

#[test]
fn the_signing_record_is_printed_as_far_as_it_is_whole_and_never_mended() {
    let mut network = Network::new("--validators 1 --block-interval 10ms");
    assert_refused(network.run(0, &["wal", "dump"]), "signing.wal");
    network.start(0, &[]);
    let hash = network.agree_at([0], 5);
    assert!(printed(network.run(0, &["wal", "dump"])).contains(&hash));
    network.stop(0);

    let dump = || {
        let before = contents(network.home(0));
        let (code, json) = verdict(network.run(0, &["wal", "dump", "--json"]));
        assert!(contents(network.home(0)) == before);
        (code, json["entries"].as_array().unwrap().clone(), json)
    };
    let (code, entries, _) = dump();
    assert_eq!(code, 0);
    let own_vote = |entry: &&serde_json::Value| entry["kind"] == "vote" && entry["own"] == true;
    assert_eq!(
        entries.iter().filter(own_vote).nth(4).unwrap()["block"],
        hash
    );

    let path = network.home(0).join("data/signing.wal");
    let mut bytes = [&fs::read(&path).unwrap()[..], b"torn"].concat();
    fs::write(&path, &bytes).unwrap();
    let (code, same, json) = dump();
    assert_eq!((code, &same, &json["torn_bytes"]), (0, &entries, &4.into()));

    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(&path, &bytes).unwrap();
    let (code, intact, json) = dump();
    assert!(code == 1 && json["damage"].as_str().unwrap().contains("damaged at byte"));
    assert!(!intact.is_empty() && intact.len() < entries.len() && entries.starts_with(&intact));
}
