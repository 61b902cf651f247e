//! The checks that sync and the ledger call.

use super::stage::{ALL, Setup, Stage};
use crate::types::evidence::{Conflict, Pair};
use crate::{
    Block, CertifiedBlock, CertifiedHeader, CommitProof, Committee, CommitteeError, Config,
    Evidence, EvidenceError, Hash, ProofError, Signers,
};

fn proof_of(stage: &Stage, blocks: &[Block]) -> CommitProof {
    let link = |block: &Block| CertifiedHeader {
        header: block.header().clone(),
        qc: stage.qc(block).unwrap(),
    };
    CommitProof {
        subject: link(&blocks[0]),
        descendants: blocks[1..].iter().map(link).collect(),
    }
}

fn check(stage: &Stage, proof: &CommitProof) -> Result<usize, ProofError> {
    proof
        .check(&stage.chain.config, 0, &stage.chain.genesis_committee)
        .map(|all| all.len())
}

/// Certifies the first block of each of three views, and the second of the last.
fn gapped_chain(setup: Setup) -> (Stage, Vec<Block>) {
    let mut stage = Stage::new(setup);
    let mut blocks = vec![stage.certify(0)];
    for view in 0..2 {
        stage.change_view(view, ALL);
        blocks.push(stage.certify(2 * view + 2));
    }
    blocks.push(stage.certify(5));
    (stage, blocks)
}

#[test]
fn a_proof_needs_the_depth_and_a_consecutive_link() {
    let (stage, blocks) = gapped_chain(Setup::default());
    let verdict = |range: std::ops::Range<usize>| check(&stage, &proof_of(&stage, &blocks[range]));
    assert_eq!([verdict(0..4), verdict(1..4)], [Ok(4), Ok(3)]);
    [0..1, 0..3, 2..4]
        .into_iter()
        .for_each(|range| assert_eq!(verdict(range), Err(ProofError::NotCommitted)));

    let (stage, blocks) = gapped_chain(Setup {
        commit_depth: 2,
        ..Setup::default()
    });
    assert_eq!(check(&stage, &proof_of(&stage, &blocks[2..])), Ok(2));
    assert_eq!(
        check(&stage, &proof_of(&stage, &blocks[..3])),
        Err(ProofError::NotCommitted)
    );
}

#[test]
fn a_certified_but_abandoned_sibling_has_no_proof() {
    let mut stage = Stage::new(Setup::default());
    let abandoned = stage.proposed(0);
    stage.show(&abandoned, ALL);
    stage.change_view(0, ALL);
    let [winner, second, third] = [2, 3, 4].map(|round| stage.certify(round));
    assert_eq!(winner.height(), abandoned.height());

    let served = CertifiedBlock {
        block: abandoned.clone(),
        qc: stage.qc(&abandoned).unwrap(),
    };
    assert!(
        served
            .check(&stage.chain.config, 0, &stage.chain.genesis_committee)
            .is_ok()
    );
    let grafted = proof_of(&stage, &[abandoned, second.clone(), third.clone()]);
    assert_eq!(check(&stage, &grafted), Err(ProofError::Link(2)));
    assert_eq!(
        check(&stage, &proof_of(&stage, &[winner, second, third])),
        Ok(3)
    );
}

#[test]
fn a_damaged_proof_is_refused_with_its_cause() {
    let (stage, blocks) = gapped_chain(Setup::default());
    let damaged = |damage: fn(&mut CertifiedHeader)| {
        let mut proof = proof_of(&stage, &blocks[1..]);
        damage(&mut proof.descendants[1]);
        check(&stage, &proof).unwrap_err()
    };
    assert_eq!(damaged(|link| link.qc.epoch = 1), ProofError::Epoch(4));
    assert_eq!(
        damaged(|link| link.qc.round += 1),
        ProofError::Certificate(4)
    );
    assert_eq!(
        damaged(|link| link.header.state_root = Hash::default()),
        ProofError::Certificate(4)
    );
    assert_eq!(
        damaged(|link| link.qc.signers = Signers::new(4, 0..2)),
        ProofError::Certificate(4)
    );
    assert_eq!(
        damaged(|link| link.qc.signers = Signers::new(4, 2..6)),
        ProofError::Certificate(4)
    );
    assert_eq!(
        damaged(|link| link.qc.signers = Signers::new(9, 0..4)),
        ProofError::Certificate(4)
    );
}

#[test]
fn a_tail_block_is_no_proofs_subject() {
    let (stage, blocks) = gapped_chain(Setup {
        epoch_length: Some(1),
        ..Setup::default()
    });
    assert_eq!(check(&stage, &proof_of(&stage, &blocks)), Ok(4));
    assert_eq!(
        check(&stage, &proof_of(&stage, &blocks[1..])),
        Err(ProofError::Tail(2))
    );
}

#[test]
fn a_qcs_message_names_the_chain_and_ends_with_the_block() {
    let (stage, blocks) = gapped_chain(Setup::default());
    let genesis = stage.chain.config.genesis;
    let expected = [
        b"QRT1VOTE",
        &genesis.0[..],
        &[0; 8],
        &5u64.to_be_bytes(),
        &blocks[3].hash().0,
    ]
    .concat();
    assert_eq!(stage.qc(&blocks[3]).unwrap().message(&genesis), expected);
}

#[test]
fn evidence_needs_two_different_messages_and_a_seated_offender() {
    let committee = Stage::new(Setup::default()).chain.genesis_committee;
    let check = |offender, one: u8, other: u8| {
        let pair = Pair([(Hash([one; 32]), [1; 192]), (Hash([other; 32]), [2; 192])]);
        let evidence = Evidence {
            epoch: 0,
            offender,
            position: 3,
            conflict: Conflict::Votes(Box::new(pair)),
        };
        evidence.check(&Hash::default(), &committee).err()
    };
    assert_eq!(check(3, 1, 2), None);
    assert_eq!(check(4, 1, 2), Some(EvidenceError::UnknownOffender(4)));
    assert_eq!(
        [check(3, 1, 1), check(3, 2, 1)],
        [const { Some(EvidenceError::NoConflict) }; 2]
    );
}

#[test]
fn unusable_committees_and_settings_are_refused_by_name() {
    let members = Stage::new(Setup::default()).chain.population;
    let changed = |change: fn(&mut Vec<crate::Member>)| {
        let mut members = members.clone();
        change(&mut members);
        Committee::new(members).unwrap_err()
    };
    assert_eq!(changed(Vec::clear), CommitteeError::Size(0));
    assert_eq!(
        changed(|all| all[2].identity = all[0].identity),
        CommitteeError::Duplicate(2)
    );
    assert_eq!(
        changed(|all| all[3].bls_key = all[1].bls_key),
        CommitteeError::Duplicate(3)
    );
    assert_eq!(
        changed(|all| all[1].address = "x".repeat(261)),
        CommitteeError::Address(1)
    );

    let error = |change: fn(&mut Config)| {
        let mut config = Config::new(Hash::default());
        change(&mut config);
        config.validate().unwrap_err().to_string()
    };
    assert_eq!(
        error(|config| config.slots = 0),
        "slots must be from 1 to 256"
    );
    assert_eq!(
        error(|config| config.commit_depth = 1),
        "commit_depth must be 2 or 3"
    );
    assert!(
        error(|config| config.block_interval = std::time::Duration::MAX)
            .starts_with("block_interval")
    );
    assert!(
        error(|config| config.progress_timeout = Default::default())
            .starts_with("progress_timeout")
    );
}
