//! LBFT and NCCU: the healthy path, impeachment, illicit actions, restarts and floods.

use std::time::Duration;

use super::seeds::nccu;
use super::stage::{A, ALL, B, C, D, START, Setup, Stage};
use crate::heights::round::{NIL, first_round};
use crate::sim::chain::{INVALID_PAYLOAD, PENALTY};
use crate::sim::forge::Forge;
use crate::types::phases::Stage as Point;
use crate::{
    Block, Header, Instruction, Message, Offence, Progress, ProofError, Protocol, Qc, Signers,
    VoteGroup,
};

const PERIOD: Duration = Duration::from_millis(200);

fn both() -> [Protocol; 2] {
    [Protocol::Lbft, nccu()]
}

fn setup(protocol: Protocol) -> Setup {
    Setup {
        protocol,
        ..Setup::default()
    }
}

fn chain_of(stage: &Stage, node: usize) -> Vec<&Block> {
    let commits = stage.nodes[node].commits.iter();
    commits
        .flat_map(|(blocks, _)| blocks)
        .map(|certified| &certified.block)
        .collect()
}

/// A stage on which A, the first proposer, is played by the test, and the block that it built.
fn with_faulty_proposer(protocol: Protocol) -> (Stage, Block) {
    let block = Stage::new(setup(protocol)).proposed(first_round(1));
    (Stage::with_puppets(&[A], setup(protocol)), block)
}

#[test]
fn a_healthy_height_takes_one_round_and_two_checks() {
    for protocol in both() {
        let mut stage = Stage::new(Setup {
            slots: 100,
            ..setup(protocol)
        });
        stage.run_until(|stage| stage.nodes[A].height() == 20);
        let proposers = Vec::from_iter(
            chain_of(&stage, A)
                .iter()
                .map(|block| block.header().proposer),
        );
        assert_eq!(proposers, [0, 1, 2, 3].repeat(5));
        assert_eq!(
            (
                stage.status(A).pairing_checks,
                stage.oracle.tally.view_changes
            ),
            (40, 0)
        );
        assert_eq!(stage.oracle.violations, []);
    }
}

#[test]
fn a_silent_proposer_is_impeached_by_a_block_stamped_period_and_timeout_later() {
    let mut stage = Stage::with_puppets(
        &[B],
        Setup {
            block_interval: PERIOD,
            ..setup(Protocol::Lbft)
        },
    );
    stage.run_until(|stage| stage.nodes[A].height() >= 7);
    let chain = chain_of(&stage, A);
    for (parent, block) in chain.iter().zip(&chain[1..]) {
        let header = block.header();
        assert_eq!(header.impeachment, header.proposer == B as u32);
        if header.impeachment {
            assert_eq!(
                header.timestamp_micros - parent.header().timestamp_micros,
                1_200_000
            );
            assert_eq!((&block.payload()[..], header.seed_proof), (PENALTY, None));
        }
    }
    stage.assert_safe_and_live();
}

#[test]
fn an_invalid_proposal_is_impeached_at_once() {
    let changes: [fn(&mut Header); 5] = [
        |header| header.timestamp_micros -= 1,
        |header| header.timestamp_micros += 1_000_001,
        |header| header.impeachment = true,
        |header| header.parent = NIL,
        |header| header.state_root = NIL,
    ];
    let (_, good) = with_faulty_proposer(Protocol::Lbft);
    let changed = changes.map(|change| {
        let mut header = good.header().clone();
        change(&mut header);
        Block::from_parts(header, good.payload().clone()).unwrap()
    });
    assert_eq!(good.header().timestamp_micros, START.as_micros() as u64);
    for bad in changed.into_iter().map(Some).chain([None]) {
        let (mut stage, _) = with_faulty_proposer(Protocol::Lbft);
        let forge = Forge::new(&stage.chain, A, 0);
        let bad = bad.unwrap_or_else(|| forge.sibling(&good, None, INVALID_PAYLOAD));
        stage.tell(A, &[B, C, D], forge.proposal(&bad, None, None));
        stage.among(&[B, C, D]);
        assert!(chain_of(&stage, C)[0].header().impeachment);
    }
}

#[test]
fn two_blocks_from_one_proposer_are_evidence_and_one_vote_is_cast() {
    for protocol in both() {
        let (mut stage, block) = with_faulty_proposer(protocol);
        let forge = Forge::new(&stage.chain, A, 0);
        let rival = forge.sibling(&block, None, b"rival");
        let [first, second] = [&block, &rival].map(|block| forge.proposal(block, None, None));
        stage.tell(A, &[B, C], first);
        stage.tell(A, &[C, D], second);
        assert_eq!(
            [B, C, D].map(|node| stage.prepared_by(node, 0)),
            [&block, &block, &rival].map(|block| Some(block.hash()))
        );
        assert_eq!(
            stage.nodes[C].evidence[0].offence(),
            Offence::DoubleProposal
        );

        [block.hash(), rival.hash()]
            .into_iter()
            .for_each(|block| stage.cast(A, &[B], 0, 0, block));
        assert_eq!(stage.nodes[B].evidence[0].offence(), Offence::DoubleVote);
        stage.assert_safe_and_live();
    }
}

#[test]
fn a_future_block_waits_a_past_one_is_dropped_and_a_strangers_is_blamed() {
    let mut stage = Stage::new(Setup {
        faulty: &[C],
        ..setup(Protocol::Lbft)
    });
    let first = stage.proposed(first_round(1));
    let [past, strangers] =
        [A, C].map(|key| Forge::new(&stage.chain, key, 0).proposal(&first, None, None));
    stage.among(&[A, B, C]);
    let second = stage.proposed(first_round(2));
    let has_prepared = |stage: &Stage| {
        let mut sent = stage.sent.iter();
        sent.any(|(from, message)| {
            *from == D && matches!(message, Message::Prepare(vote) if vote.block == second.hash())
        })
    };
    stage.show(&second, &[D]);
    stage.tell(C, &[D], strangers);
    assert_eq!(
        (has_prepared(&stage), &stage.nodes[D].blamed[..]),
        (false, &[C][..])
    );
    stage.among(ALL);
    assert!(has_prepared(&stage));

    let before = (stage.sent.len(), stage.core(B).items_held());
    stage.tell(A, &[B], past);
    assert_eq!((stage.sent.len(), stage.core(B).items_held()), before);
    stage.assert_safe_and_live();
}

#[test]
fn validate_is_relayed_once_and_carries_proposers_and_civilians_along() {
    for protocol in both() {
        // Under LBFT D and the two others propose. Under NCCU those two only follow.
        let mut stage = Stage::new(Setup {
            candidates: 2,
            ..setup(protocol)
        });
        stage.run_until(|stage| stage.nodes.iter().all(|node| node.height() >= 6));
        let senders = stage
            .sent
            .iter()
            .filter_map(|(from, message)| match message {
                Message::Validate(qc) if qc.round == first_round(4) => Some(*from),
                _ => None,
            });
        let mut senders = Vec::from_iter(senders);
        senders.sort_unstable();
        assert_eq!(senders, ALL);
        let proposed = |key| {
            stage
                .sent
                .iter()
                .any(|(from, message)| *from == key && message.kind() == "proposal")
        };
        assert_eq!(
            [proposed(A), proposed(5)],
            [protocol != Protocol::Lbft, protocol == Protocol::Lbft]
        );
        assert_eq!(stage.oracle.tally.view_changes, 0);
    }
}

#[test]
fn a_sum_of_first_phase_votes_or_of_nil_votes_decides_nothing() {
    for (phase, block) in [(0, None), (1, Some(NIL))] {
        let mut stage = Stage::new(Setup {
            faulty: &[D],
            ..setup(nccu())
        });
        let (round, proposed) = (first_round(1), stage.proposed(first_round(1)));
        let block = block.unwrap_or(proposed.hash());
        let signature = |key| match &Forge::new(&stage.chain, key, 0).phases(round, block)[phase] {
            Message::Prepare(vote) => (key as u32, vote.signature),
            Message::Commit(commit) => (key as u32, commit.vote.signature),
            _ => unreachable!(),
        };
        use crate::types::statement::Statement::{Prepare, Vote};
        let message = [Prepare { round, block }, Vote { round, block }][phase]
            .bytes(&stage.chain.config.genesis, 0);
        let group = VoteGroup {
            message,
            votes: [A, C, D].map(signature).to_vec(),
        };
        let sum = stage
            .chain
            .crypto
            .aggregate(&stage.chain.genesis_committee, &[group])
            .0;
        let qc = Qc {
            epoch: 0,
            round,
            block,
            signers: Signers::new(4, [0, 2, 3]),
            signature: sum.unwrap(),
        };
        stage.show(&proposed, &[B]);
        stage.tell(D, &[B], Message::Validate(Box::new(qc)));
        assert_eq!(
            (stage.nodes[B].height(), &stage.nodes[B].blamed[..]),
            (0, &[D][..])
        );
    }
}

#[test]
fn a_proof_is_the_blocks_own_certificate_from_its_own_height() {
    let mut stage = Stage::new(setup(nccu()));
    stage.run_until(|stage| stage.nodes[A].height() == 2);
    let check = |proof: &crate::CommitProof| {
        proof
            .check(&stage.chain.config, 0, &stage.chain.genesis_committee)
            .map(|all| all.len())
    };
    let [mut first, mut second] = [0, 1].map(|at| stage.nodes[A].commits[at].1.clone());
    assert_eq!(check(&first), Ok(1));
    first.descendants.push(second.subject.clone());
    assert_eq!(check(&first), Err(ProofError::NotCommitted));
    second.subject.qc.round = first_round(3);
    assert_eq!(check(&second), Err(ProofError::Certificate(2)));
}

#[test]
fn a_lock_outlives_a_restart_and_compaction() {
    let mut stage = Stage::new(setup(Protocol::Lbft));
    let block = stage.proposed(first_round(1));
    stage.show(&block, ALL);
    stage.pass("prepare", 0, ALL, &[B]);
    stage.in_flight.clear();
    stage.nodes[B].compact();
    stage.crash(B);
    stage.start(B);
    stage.expire(ALL);
    stage.deliver(|at| at.message.kind() == "progress");
    assert_eq!(stage.prepared_by(B, 1), Some(block.hash()));
    assert!(
        stage
            .prepared_by(C, 1)
            .is_some_and(|other| other != block.hash())
    );
    stage.assert_safe_and_live();
}

#[test]
fn a_validator_whose_store_is_set_back_signs_nothing_again() {
    for protocol in both() {
        let mut stage = Stage::new(setup(protocol));
        stage.run_until(|stage| stage.nodes[A].height() >= 6);
        stage.nodes[A].compact();
        stage.crash(A);
        stage.nodes[A].commits.clear();
        stage.sent.clear();
        stage.start(A);
        stage.pause(&[A], 10);
        assert!(
            stage
                .sent
                .iter()
                .all(|(_, message)| message.kind() == "progress")
        );
    }
}

#[test]
fn a_flood_of_rounds_and_heights_takes_little_memory() {
    for protocol in both() {
        let (mut stage, block) = with_faulty_proposer(protocol);
        for round in (1..6).flat_map(|height| first_round(height)..first_round(height) + 400) {
            let forge = Forge::new(&stage.chain, A, 0);
            let header = Header {
                round,
                ..block.header().clone()
            };
            let proposal = forge.proposal(
                &Block::from_parts(header, block.payload().clone()).unwrap(),
                None,
                None,
            );
            let progress = Progress {
                epoch: 0,
                round,
                stage: Point::TimedOut,
                has_proposal: false,
                prepared: None,
            };
            let mut messages = Vec::from(forge.phases(round, block.hash()));
            messages.push(Message::Progress(Box::new(progress)));
            if round >= first_round(2) {
                messages.push(Message::Instruction(Box::new(Instruction {
                    epoch: 0,
                    round,
                    prepared: None,
                })));
                messages.push(proposal);
            }
            messages
                .into_iter()
                .for_each(|message| stage.tell(A, &[B], message));
        }
        assert!(
            stage.core(B).items_held() <= 16,
            "{}",
            stage.core(B).items_held()
        );
        assert_eq!(
            (stage.status(B).view, &stage.nodes[B].blamed[..]),
            (0, &[][..])
        );
        stage.assert_safe_and_live();
    }
}

#[test]
fn every_proposer_draws_seeds() {
    let mut stage = Stage::new(Setup {
        slots: 4,
        ..setup(nccu())
    });
    stage.run_until(|stage| stage.nodes[A].height() == 20);
    let drawn = chain_of(&stage, A)
        .into_iter()
        .filter(|block| block.header().seed_proof.is_some());
    assert_eq!(
        Vec::from_iter(drawn.map(|block| block.header().proposer)),
        [0, 0, 1, 2, 3]
    );
}
