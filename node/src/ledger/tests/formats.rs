//! Running chains depend on these bytes: a change to any of them is a fork.

use sha2::{Digest, Sha256};

use super::*;
use crate::application::Hash;
use crate::config::GenesisProof;

#[test]
fn the_genesis_hash_transactions_and_state_roots_keep_their_bytes() {
    let mut genesis = genesis(4, 3, 2);
    for member in genesis.validators.iter_mut().chain(&mut genesis.candidates) {
        member.proof = GenesisProof::Schnorr([1; 80]);
    }
    let mut replica = Replica::new(Ledger, &genesis);
    let (to, amount) = (account(9), 5);
    let transfer = replica.signed(0, Action::Transfer { to, amount });
    replica.submit(transfer.clone()).unwrap();
    let (key, value) = ("key".into(), "value".into());
    replica.send(1, Action::Put { key, value });
    replica.send(2, exit(2));
    replica.send(7, register(Operator::number(7).registration(), STAKE));
    replica.finish_epoch();
    replica.finish_epoch();
    let root = replica.last.unwrap().header().state_root;
    assert_eq!(
        [genesis.hash(), Hash::of(&transfer), root].map(|hash| hash.to_string()),
        [
            "0x9ce676f651d106bc2f7e2a13cc801452539bdd61bfa692db6c39fbefce18f6f1",
            "0x11dac79d95ed9ce1fda9b9775f0000a967aab3ca11b1b2bb3d80e5b3c022df28",
            "0x2f6990f091d5189e8ac3df2040b4d124c937ce8d8ea3e2702ad0afe6136423e4"
        ]
    );
}

fn hash(parts: &[&[u8]]) -> [u8; 32] {
    Sha256::digest(parts.concat()).into()
}

/// Reads a leaf, an internal node or nothing, by its tag, and returns its hash.
fn take_node(rest: &mut &[u8], kinds: &[&str]) -> [u8; 32] {
    match rest.split_off_first().unwrap().checked_sub(1) {
        None => *b"SPARSE_MERKLE_PLACEHOLDER_HASH__",
        Some(kind) => hash(&[
            kinds[kind as usize].as_bytes(),
            rest.split_off(..64).unwrap(),
        ]),
    }
}

/// Follows the steps of the API's documentation, without the tree's own code.
#[test]
fn a_proof_can_be_checked_as_documented() {
    let (leaf, internal) = ("JMT::LeafNode", "JMT::IntrnalNode");
    let replica = Replica::new(Ledger, &genesis(4, 3, 2));
    for number in 0..20 {
        let key = balance_key(&account(number));
        let answer = replica.host.query(&key, None).unwrap().unwrap();
        let (key_hash, mut rest) = (hash(&[&[0], &key]), &answer.proof.0[..]);
        let mut current = take_node(&mut rest, &[leaf]);
        if let Some(value) = answer.value {
            assert_eq!(
                current,
                hash(&[leaf.as_bytes(), &key_hash, &hash(&[&value])])
            );
        }
        let count = u32::from_le_bytes(rest.split_off(..4).unwrap().try_into().unwrap());
        for bit in (0..count as usize).rev() {
            let sibling = take_node(&mut rest, &[internal, leaf]);
            current = match key_hash[bit / 8] << (bit % 8) >= 0x80 {
                true => hash(&[internal.as_bytes(), &sibling, &current]),
                false => hash(&[internal.as_bytes(), &current, &sibling]),
            };
        }
        assert_eq!(current, answer.state_root.0);
    }
}
