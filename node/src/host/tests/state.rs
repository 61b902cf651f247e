use std::collections::BTreeMap;

use proptest::prelude::*;
use quorate_consensus::Hash;

use super::*;
use crate::host::{HostError, StateProof, Trust, payload};

#[test]
fn branches_do_not_see_each_other_and_only_the_committed_one_is_read() {
    let mut replica = replica();
    let base = replica.receive(None, &["a 0 k=base".into()]).unwrap();
    let left = (replica.receive(Some(&base), &["b 0 left=1".into()])).unwrap();
    let right = (replica.receive(Some(&base), &["c 0 left? k=right".into()])).unwrap();
    assert!(replica.receive(Some(&left), &["d 0 left?".into()]).is_err());
    assert_eq!(replica.get("k"), None);

    replica.commit(&[&base, &right]);
    assert_eq!(replica.get("k").unwrap(), "right");
    assert_eq!(replica.get("left"), None);
    let orphan = replica.receive(Some(&left), &[]);
    assert!(matches!(orphan, Err(HostError::UnknownParent)));
}

#[test]
fn a_block_with_any_bad_transaction_is_invalid() {
    let replica = replica();
    let parent = replica.receive(None, &["a 0 k=v".into()]).unwrap();
    let large = |nonce| format!("b {nonce} k={}", "x".repeat(50_000)).into();
    for (list, cause) in [
        (vec!["a 0 k=v".into()], "nonce"),
        (vec!["a 2".into()], "nonce"),
        (vec!["a 1".into(), "a 1".into()], "nonce"),
        (vec!["a 1 k?".into()], "k?"),
        (vec!["a 1".into(), "a 2 forged".into()], "forged"),
        (vec!["unreadable".into()], "too short"),
        (vec![Bytes::new()], "not 0"),
        ((0..3).map(large).collect(), "payload is larger"),
    ] {
        match replica.receive(Some(&parent), &list) {
            Err(HostError::Invalid(reason)) => assert!(reason.contains(cause), "{reason}"),
            other => panic!("{cause}: {other:?}"),
        }
    }
}

#[test]
fn an_empty_block_leaves_the_tree_alone() {
    let mut replica = replica();
    let (root, nodes) = (
        replica.host.head().root,
        replica.host.head().stored.node_count(),
    );
    for _ in 0..5 {
        assert_eq!(replica.advance().header().state_root, root.hash);
    }
    assert_eq!(replica.host.head().root, root);
    assert_eq!(replica.host.head().stored.node_count(), nodes);
}

#[test]
fn a_proof_holds_for_nothing_but_its_key_value_and_root() {
    let mut replica = replica();
    replica.submit("a 0 k=v other=v").unwrap();
    let root = replica.advance().header().state_root;
    let proof = replica.host.query(b"k", None).unwrap().unwrap().proof;
    proof.verify(root, b"k", Some(b"v")).unwrap();
    assert!(proof.verify(root, b"k", Some(b"w")).is_err());
    assert!(proof.verify(root, b"k", None).is_err());
    assert!(proof.verify(root, b"other", Some(b"v")).is_err());
    assert!(proof.verify(Hash::of(b""), b"k", Some(b"v")).is_err());
    for place in 0..proof.0.len() {
        let mut damaged = proof.0.to_vec();
        damaged[place] ^= 0x80;
        let damaged = StateProof(damaged.into());
        assert!(damaged.verify(root, b"k", Some(b"v")).is_err(), "{place}");
    }
}

#[test]
fn old_states_are_pruned_and_the_store_stays_level() {
    let mut replica = replica_of(Script::default(), |settings| settings.retain_states = 5);
    let mut sizes = Vec::new();
    for nonce in 0..30 {
        replica.submit(format!("a {nonce} k={nonce}")).unwrap();
        replica.advance();
        sizes.push(replica.host.head().stored.node_count());
    }
    assert_eq!(sizes[10], sizes[29]);
    let at = |height| replica.host.query(b"k", Some(height)).unwrap();
    assert_eq!(at(26).unwrap().value.unwrap(), "25");
    assert!(at(25).is_none());
    assert!(at(31).is_none());
}

#[test]
fn a_state_that_is_not_the_last_blocks_is_refused() {
    let mut replica = replica();
    let stale = replica.advance();
    replica.submit("a 0 k=v").unwrap();
    replica.advance();
    let refusal = replica.host.restored(stale.header()).unwrap_err();
    assert!(refusal.to_string().contains("not that of block 1"));
}

/// Keys and values; `None` deletes.
type Writes = Vec<(u8, Option<u8>)>;

/// Each block's writes, and whether a commit follows it.
fn histories() -> impl Strategy<Value = Vec<(Writes, bool)>> {
    let writes = prop::collection::vec((0..40u8, prop::option::weighted(0.7, 0..4u8)), 0..12);
    prop::collection::vec((writes, any::<bool>()), 1..20)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 24,
        rng_seed: prop::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    /// One replica commits in random runs and prunes at once, the other block by block.
    #[test]
    fn replicas_agree_with_a_plain_map(history in histories()) {
        let mut lazy = replica_of(Script::default(), |settings| settings.retain_states = 1);
        let mut eager = replica();
        let (mut model, mut blocks, mut committed) = (BTreeMap::new(), Vec::new(), 0);
        for (index, (writes, commits)) in history.iter().enumerate() {
            let mut steps = String::new();
            for &(key, value) in writes {
                let value = value.map(|value| value.to_string());
                steps += &format!(" {key}={}", value.clone().unwrap_or_default());
                model.insert(key.to_string(), value.map(Bytes::from));
            }
            let list = Vec::from_iter((!writes.is_empty()).then(|| format!("{index} 0{steps}").into()));
            let block = lazy.receive(blocks.last(), &list).unwrap();
            prop_assert!(eager.host.execute(&block, Trust::Certified).unwrap().matches(block.header()));
            eager.commit(&[&block]);
            blocks.push(block);
            if *commits || index + 1 == history.len() {
                lazy.commit(&blocks[committed..].iter().collect::<Vec<_>>());
                committed = blocks.len();
                for (key, value) in &model {
                    prop_assert_eq!(&lazy.get(key), value);
                }
            }
        }
        // A fresh import holds no stale node, so pruning has left none behind.
        let copy = super::snapshots::copy_of(&lazy).unwrap();
        prop_assert_eq!(copy.host.head().stored.node_count(), lazy.host.head().stored.node_count());
    }

    #[test]
    fn no_bytes_upset_the_list_decoder(bytes in prop::collection::vec(0..3u8, 0..40)) {
        if let Ok(list) = payload::split(&bytes.clone().into()) {
            prop_assert_eq!(list.iter().map(|one| 4 + one.len()).sum::<usize>(), bytes.len());
        }
    }
}
