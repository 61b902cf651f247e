//! Everything that reads a peer's bytes or the disk, against damaged copies of real values.

use std::fmt::Debug;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use super::seeds::{CLOCK, nccu};
use super::stage::{A, ALL, B, D, Setup, Stage};
use crate::types::certificate::Claim;
use crate::types::evidence::{Conflict, Pair};
use crate::{
    Block, CertifiedBlock, CertifiedHeader, Codec, CommitProof, DecodeError, Evidence, Hash,
    MAX_ENCODED_BYTES, MAX_MEMBERS, MAX_PAYLOAD_BYTES, Member, Message, Outcome, PeerId, Protocol,
    Qc, Record, Signers, ViewChangeQc,
};

fn runner(cases: u32) -> TestRunner {
    TestRunner::new(Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 64,
        ..Config::default()
    })
}

fn opening() -> Stage {
    let mut stage = Stage::new(Setup {
        candidates: 1,
        epoch_length: Some(5),
        faulty: &[D],
        ..Setup::default()
    });
    stage.certify(0);
    stage
}

/// A run with view changes, epochs and an observer, and so with every kind of message and record.
fn lively_run() -> Stage {
    let mut stage = opening();
    stage.change_view(0, ALL);
    stage.run_until(|stage| stage.nodes[4].height() >= 12);
    stage
}

/// A run in which B sleeps, and is replaced or impeached, so that all its messages are news to B.
fn run_without_b(protocol: Protocol) -> Stage {
    let setup = Setup {
        protocol,
        candidates: 1,
        epoch_length: Some(5),
        faulty: &[D],
        ..Setup::default()
    };
    let mut stage = Stage::new(setup);
    stage.crash(B);
    // With the first votes lost, only a later round can decide.
    stage.deliver(|at| matches!(at.message, Message::Proposal(_) | Message::Prepare(_)));
    stage.in_flight.clear();
    stage.run_until(|stage| stage.nodes[A].height() >= 4);
    stage
}

/// Overwrites a few bytes, mostly with values that are tags or extremes.
fn damage() -> impl Strategy<Value = (Index, Vec<(Index, u8)>)> {
    let byte = prop_oneof![0..3u8, Just(0xff), any::<u8>()];
    (any::<Index>(), vec((any::<Index>(), byte), 1..4))
}

fn damaged<T: Codec>(samples: &[T], (sample, changes): (Index, Vec<(Index, u8)>)) -> Vec<u8> {
    let mut bytes = sample.get(samples).encode();
    changes
        .into_iter()
        .for_each(|(position, byte)| *position.get_mut(&mut bytes) = byte);
    bytes
}

fn assert_strict<T: Codec + PartialEq + Debug>(samples: &[T]) {
    for sample in samples.iter().step_by(samples.len().div_ceil(40)) {
        let bytes = sample.encode();
        assert_eq!(T::decode(&bytes).as_ref(), Ok(sample));
        (0..bytes.len())
            .for_each(|end| assert_eq!(T::decode(&bytes[..end]), Err(DecodeError::Truncated)));
        assert_eq!(
            T::decode(&[&bytes[..], &[0]].concat()),
            Err(DecodeError::Trailing(1))
        );
        assert_eq!(
            T::decode(&[&[2], &bytes[1..]].concat()),
            Err(DecodeError::Version(2))
        );
    }
    let noise = vec(any::<u8>(), 0..600).prop_map(|bytes| [&[1], &bytes[..]].concat());
    let inputs = (damage(), noise);
    let result = runner(2_000).run(&inputs, |(damage, noise)| {
        for bytes in [damaged(samples, damage), noise] {
            // Whatever decodes has no other encoding.
            prop_assert!(
                T::decode(&bytes)
                    .ok()
                    .is_none_or(|value| value.encode() == bytes)
            );
        }
        Ok(())
    });
    result.unwrap();
}

fn kinds<T>(samples: &[T]) -> usize {
    samples
        .iter()
        .map(std::mem::discriminant)
        .collect::<std::collections::HashSet<_>>()
        .len()
}

fn evidence() -> [Evidence; 4] {
    let (one, two) = (Hash([1; 32]), Hash([2; 32]));
    [
        Conflict::Proposals(Pair::new((one, [3; 64]), (two, [4; 64]))),
        Conflict::Votes(Pair::new((one, [3; 192]), (two, [4; 192]))),
        Conflict::Prepares(Pair::new((one, [3; 192]), (two, [4; 192]))),
        Conflict::ViewChanges(Pair::new((None, [3; 192]), (Some(9), [4; 192]))),
    ]
    .map(|conflict| Evidence {
        epoch: 5,
        offender: 6,
        position: 7,
        conflict,
    })
}

#[test]
fn messages_and_records_decode_strictly() {
    let stage = lively_run();
    let messages = Vec::from_iter(stage.sent.iter().map(|(_, message)| message.clone()));
    let records = Vec::from_iter(stage.nodes.iter().flat_map(|node| node.records.clone()));
    assert_eq!((kinds(&messages), kinds(&records)), (7, 6));
    assert_strict(&messages);
    assert_strict(&records);
}

#[test]
fn the_messages_and_records_of_lbft_and_nccu_decode_strictly() {
    let stages = [Protocol::Lbft, nccu()].map(run_without_b);
    let sent = stages.iter().flat_map(|stage| &stage.sent);
    let mut messages = Vec::from_iter(sent.map(|(_, message)| message.clone()));
    let prepared = messages.iter().find_map(|message| match message {
        Message::Commit(commit) => commit.prepared.clone(),
        _ => None,
    });
    messages.insert(
        0,
        Message::Instruction(Box::new(crate::Instruction {
            epoch: 1,
            round: 2,
            prepared,
        })),
    );
    let records = Vec::from_iter(
        stages
            .iter()
            .flat_map(|stage| stage.nodes[A].records.clone()),
    );
    assert!(kinds(&messages) >= 6 && kinds(&records) == 6);
    assert_strict(&messages);
    assert_strict(&records);
    assert_strict(&stages[0].oracle.committees);
}

#[test]
fn stored_values_decode_strictly() {
    let stage = lively_run();
    let (blocks, proofs): (Vec<Vec<CertifiedBlock>>, Vec<CommitProof>) =
        stage.nodes[A].commits.iter().cloned().unzip();
    let certified = blocks.concat();
    assert_strict(&certified);
    assert_strict(&proofs);
    assert_strict(&Vec::from_iter(
        proofs.iter().map(|proof| proof.subject.clone()),
    ));
    assert_strict(&Vec::from_iter(certified.iter().map(|at| at.block.clone())));
    assert_strict(&Vec::from_iter(
        certified.iter().map(|at| at.block.header().clone()),
    ));
    assert_strict(&Vec::from_iter(certified.iter().map(|at| at.qc.clone())));
    assert_strict(&stage.oracle.committees);
    assert_strict(&evidence());
}

#[test]
fn no_message_that_decodes_harms_a_core() {
    let protocols = prop::sample::select(vec![Protocol::Cbft, Protocol::Lbft, nccu(), CLOCK]);
    let result = runner(800).run(&(protocols, vec(damage(), 50)), |(protocol, damages)| {
        let mut stage = run_without_b(protocol);
        let messages = Vec::from_iter(stage.sent.iter().map(|(_, message)| message.clone()));
        for damage in damages {
            // A fresh core each time, since a blamed peer is no longer heard.
            stage.crash(B);
            stage.start(B);
            if let Ok(message) = Message::decode(&damaged(&messages, damage)) {
                stage.tell(D, &[B], message);
            }
        }
        stage.assert_safe_and_live();
        Ok(())
    });
    result.unwrap();
}

#[test]
fn the_largest_rounds_and_views_overflow_nothing() {
    let mut stage = opening();
    stage.crash(D);
    for top in u64::MAX - 8..=u64::MAX {
        let mut qc = stage.qc(&stage.proposed(0)).unwrap();
        qc.round = top;
        let claims = vec![Claim {
            round: None,
            signers: qc.signers.clone(),
        }];
        let view_end = ViewChangeQc {
            epoch: 0,
            view: top,
            claims,
            signature: qc.signature,
        };
        let forge = stage.forge(D);
        let block = forge.block(3, top, None, b"");
        for message in [
            forge.proposal(&block, None, Some(view_end.clone())),
            Message::Vote(forge.vote(&block)),
            Message::ViewChange(forge.view_change(top, Some(qc.clone()))),
            forge.heartbeat(Some(qc), Some(view_end), top),
        ] {
            // A fresh core each time, since a blamed peer is no longer heard.
            stage.crash(B);
            stage.start(B);
            stage.tell(D, &[B], message);
        }
    }
    stage.assert_safe_and_live();
}

#[test]
fn the_largest_proposal_fits_and_one_more_byte_does_not() {
    let members = (0..MAX_MEMBERS as u32).map(|seat| {
        let key = Hash::of(&seat.to_be_bytes()).0;
        Member {
            identity: PeerId(key),
            bls_key: std::array::from_fn(|at| key[at % 32]),
            address: "a".repeat(260),
        }
    });
    let next_committee = crate::Committee::new(members.collect()).ok();
    let claims = (0..MAX_MEMBERS as u32).map(|seat| Claim {
        round: Some(seat.into()),
        signers: Signers::new(MAX_MEMBERS, [seat]),
    });
    let view_end = ViewChangeQc {
        epoch: 0,
        view: 0,
        claims: claims.collect(),
        signature: [0; 96],
    };
    let stage = opening();
    let decode = |length| {
        let outcome = Outcome {
            state_root: Hash::default(),
            next_committee: next_committee.clone(),
        };
        let block = crate::Draft(Box::new(stage.proposed(0).header().clone()))
            .seal(vec![0; length].into(), outcome);
        Message::decode(
            &stage
                .forge(D)
                .proposal(&block, None, Some(view_end.clone()))
                .encode(),
        )
        .err()
    };
    assert_eq!(decode(MAX_PAYLOAD_BYTES), None);
    assert_eq!(
        decode(MAX_PAYLOAD_BYTES + 1),
        Some(DecodeError::TooLong("payload", MAX_PAYLOAD_BYTES))
    );
    let too_long = DecodeError::TooLong("encoding", MAX_ENCODED_BYTES);
    assert_eq!(
        Block::decode(&vec![1; MAX_ENCODED_BYTES + 1]),
        Err(too_long)
    );
}

/// Stored data must open in every later release, so these bytes may never change.
#[test]
fn version_1_is_laid_out_as_documented() {
    let number = u64::to_be_bytes;
    let payload_hash = Hash::of(b"abc").0;
    let header = [
        &number(1)[..],
        &number(2),
        &number(3),
        &[4; 32],
        &[1],
        &number(1),
        &[0, 0, 0, 5],
        &[0],
        &number(6),
        &[0],
        &[7; 32],
        &payload_hash,
        &[8; 32],
        &[0],
    ]
    .concat();
    let hash = Hash::of(&[b"quorate/block\x01", &header[..]].concat());
    let qc = [
        &number(1)[..],
        &number(2),
        &hash.0,
        &[0, 0, 0, 1, 0b1011],
        &[9; 96],
    ]
    .concat();

    let CertifiedBlock { block, qc: decoded } =
        Codec::decode(&[&[1], &header[..], b"\0\0\0\x03abc", &qc].concat()).unwrap();
    let fields = block.header();
    assert_eq!(
        (
            fields.epoch,
            fields.round,
            fields.height,
            fields.parent_round
        ),
        (1, 2, 3, Some(1))
    );
    assert_eq!(
        (fields.proposer, fields.timestamp_micros, block.hash()),
        (5, 6, hash)
    );
    assert_eq!(
        [fields.parent, fields.seed, fields.state_root],
        [4, 7, 8].map(|byte| Hash([byte; 32]))
    );
    assert_eq!(
        decoded,
        Qc {
            epoch: 1,
            round: 2,
            block: hash,
            signers: Signers::new(4, [0, 1, 3]),
            signature: [9; 96]
        }
    );

    let subject = CertifiedHeader {
        header: fields.clone(),
        qc: decoded,
    };
    let proof = CommitProof {
        subject,
        descendants: Vec::new(),
    };
    assert_eq!(proof.encode(), [&[1], &header[..], &qc, &[0; 4]].concat());
    let vote = crate::Vote {
        epoch: 1,
        round: 2,
        block: hash,
        signature: [9; 192],
    };
    assert_eq!(
        Record::Vote(vote).encode(),
        [&[1, 4], &number(1)[..], &number(2), &hash.0, &[9; 192]].concat()
    );
}
