//! What a faulty peer can send, and what it achieves.

use super::bls::RealBls;
use super::stage::{A, ALL, B, C, D, Setup, Stage};
use crate::sim::chain::INVALID_PAYLOAD;
use crate::sim::crypto::StandInSigner;
use crate::{Block, Codec, Evidence, Hash, Header, Input, Message, Offence, Qc, Signer, Signers};

const HONEST: &[usize] = &[A, B, C];

fn with_faulty_d() -> Stage {
    Stage::with_puppets(
        &[D],
        Setup {
            slots: 4,
            ..Setup::default()
        },
    )
}

fn forged_qc(round: u64) -> Qc {
    Qc {
        epoch: 0,
        round,
        block: Hash::of(b"forged"),
        signers: Signers::new(4, 0..3),
        signature: [1; 96],
    }
}

fn views(stage: &Stage, nodes: &[usize]) -> Vec<u64> {
    nodes.iter().map(|node| stage.status(*node).view).collect()
}

#[test]
fn a_view_change_with_a_forged_qc_or_an_inflated_claim_is_dropped() {
    for is_forged in [true, false] {
        let mut stage = with_faulty_d();
        let certified = stage.certify(0);
        let mut change = stage.forge(D).view_change(0, Some(forged_qc(2)));
        if !is_forged {
            change.highest_qc = stage.qc(&certified);
        }
        stage.tell(D, HONEST, Message::ViewChange(change));
        stage.expire(&[A, B]);
        stage.deliver_view_changes(0, &[A, B], &[A, B]);
        assert_eq!(
            views(&stage, &[A, B]),
            [0, 0],
            "it counted towards a quorum"
        );

        stage.change_view(0, HONEST);
        assert_eq!(views(&stage, HONEST), [1, 1, 1]);
        assert_eq!(stage.proposed(4).header().parent, certified.hash());
        stage.assert_safe_and_live();
    }
}

#[test]
fn a_view_change_certificate_with_an_unbacked_claim_is_refused() {
    for carried in [None, Some(forged_qc(2))] {
        let mut stage = with_faulty_d();
        stage.expire(&[A, C]);
        let inflated = stage.forge(D).view_change(0, Some(forged_qc(2)));
        let [a, c] = [A, C].map(|node| (node, stage.view_change(node, 0).unwrap()));
        let view_end = stage.view_end(&[a, c, (D, &inflated)]);
        stage.relay(D, HONEST, carried, Some(view_end));
        assert_eq!(views(&stage, HONEST), [0, 0, 0]);
        assert_eq!(stage.nodes[B].blamed, [D]);

        stage.deliver_view_changes(0, HONEST, HONEST);
        assert_eq!(views(&stage, HONEST), [1, 1, 1]);
        stage.assert_safe_and_live();
    }
}

#[test]
fn a_signer_in_two_groups_of_a_view_change_certificate_is_refused() {
    let mut stage = with_faulty_d();
    let qc = stage.certify(0);
    let qc = stage.qc(&qc);
    stage.expire(&[A]);
    let [low, high] = [None, qc.clone()].map(|qc| stage.forge(D).view_change(0, qc));
    let view_end = stage.view_end(&[(A, stage.view_change(A, 0).unwrap()), (D, &low), (D, &high)]);
    let certificate = view_end.certificate(&stage.chain.config.genesis);
    assert!(
        stage
            .chain
            .crypto
            .verify_certificate(&stage.chain.genesis_committee, &certificate)
    );

    stage.relay(D, HONEST, qc, Some(view_end));
    assert_eq!(views(&stage, HONEST), [0, 0, 0]);
    assert_eq!(stage.nodes[B].blamed, [D]);
}

#[test]
fn opposite_keys_alone_in_one_claim_do_not_stop_the_view_change() {
    let setup = Setup {
        validators: 7,
        crypto: Box::new(RealBls::new(Some(6))),
        ..Setup::default()
    };
    let mut stage = Stage::with_puppets(&[5, 6], setup);
    let honest = [0, 1, 2, 3, 4];
    stage.certify(0);
    for key in [5, 6] {
        let change = stage.forge(key).view_change(0, None);
        stage.tell(key, &honest, Message::ViewChange(change));
    }
    stage.change_view(0, &honest[..3]);
    assert_eq!(views(&stage, &honest), [0; 5]);
    stage.deliver_view_changes(0, &honest, &honest);
    assert_eq!(views(&stage, &honest), [1; 5]);
    let first_of_view_1 = stage.certify(2);
    assert_eq!(stage.voters(&first_of_view_1), honest);
}

#[test]
fn a_laggard_that_joins_a_later_view_change_never_votes_in_its_old_view() {
    let mut stage = Stage::new(Setup::default());
    let old = stage.proposed(0);
    stage.change_view(0, &[A, B, C]);
    stage.expire(&[A, B]);
    // Without the certificate that admitted them, only their number can move D.
    for node in [A, B] {
        let mut change = stage.view_change(node, 1).unwrap().clone();
        change.admission = None;
        assert_eq!(
            (stage.status(D).view, stage.status(D).timed_out),
            (0, false)
        );
        stage.tell(node, &[D], Message::ViewChange(Box::new(change)));
    }
    assert!(stage.view_change(D, 1).is_some());
    stage.crash(D);
    stage.start(D);
    stage.show(&old, &[D]);
    stage.show(&stage.proposed(2), &[D]);
    assert!(!stage.voters(&old).contains(&D) && !stage.voters(&stage.proposed(2)).contains(&D));
    stage.assert_safe_and_live();
}

#[test]
fn a_node_that_holds_the_losing_sibling_fetches_the_winner() {
    let mut stage = Stage::new(Setup {
        slots: 4,
        ..Setup::default()
    });
    let loser = stage.proposed(0);
    stage.show(&loser, ALL);
    stage.deliver_votes(&loser, &[D]);
    stage.change_view(0, HONEST);
    let winner = stage.proposed(4);
    assert_eq!((winner.height(), stage.status(D).certified_height), (1, 1));
    for round in 4..7 {
        let block = stage.proposed(round);
        stage.show(&block, HONEST);
        stage.deliver_votes(&block, HONEST);
    }
    stage.deliver_votes(&stage.proposed(6), &[D]);
    stage.let_fetch(&[D]);
    assert_eq!(stage.nodes[D].commits[0].0[0].block, winner);
    assert_eq!(stage.nodes[D].states_held(), 2, "the loser's state is kept");
    stage.assert_safe_and_live();
}

#[test]
fn a_bad_vote_is_blamed_and_costs_one_check() {
    let mut stage = with_faulty_d();
    for round in 0..3 {
        let mut vote = stage.forge(D).vote(&stage.proposed(round));
        vote.signature[0] ^= 1;
        stage.tell(D, &[A], Message::Vote(vote));
        stage.certify(round);
    }
    assert_eq!(stage.nodes[A].blamed, [D]);
    assert_eq!(
        (stage.nodes[A].height(), stage.status(A).pairing_checks),
        (1, 4)
    );
}

#[test]
fn a_qc_that_is_held_or_being_formed_is_not_checked_again() {
    let mut stage = with_faulty_d();
    stage.sidecar_paused.push(A);
    let block = stage.certify(0);
    let mut copy = stage.qc(&block).unwrap();
    copy.signature[0] ^= 1;
    stage.relay(D, &[A], Some(copy.clone()), None);
    let (_, _, answer) = stage.unanswered.pop().unwrap();
    stage.sidecar_paused.clear();
    stage.feed(A, answer);
    stage.relay(D, &[A], Some(copy), None);
    assert_eq!(
        (
            stage.status(A).certified_height,
            stage.status(A).pairing_checks
        ),
        (1, 1)
    );
    // The oracle verifies the QC that each block is committed with.
    stage.assert_safe_and_live();
}

#[test]
fn a_block_that_is_wrong_in_any_field_gets_no_vote() {
    let changes: [fn(&mut Header); 9] = [
        |header| header.height += 1,
        |header| header.parent = Hash::of(b"elsewhere"),
        |header| header.proposer = 1,
        |header| header.seed = Hash::of(b"chosen"),
        |header| header.seed_proof = None,
        |header| (header.seed_proof, header.seed) = (Some([7; 96]), Hash::of(&[7; 96])),
        |header| header.state_root = Hash::of(b"richer"),
        |header| header.kind = crate::BlockKind::Tail,
        |header| header.epoch = 1,
    ];
    let votes = |from: usize, payload: &[u8], change: fn(&mut Header), spoil: u8| {
        let mut stage = Stage::with_puppets(&[A], Setup::default());
        let [sound] = stage.branch(A, 0, None, payload);
        let mut header = sound.header().clone();
        change(&mut header);
        let block = Block::from_parts(header, sound.payload().clone()).unwrap();
        let mut proposal = stage.forge(A).proposal(&block, None, None);
        if let Message::Proposal(proposal) = &mut proposal {
            proposal.signature[0] ^= spoil;
        }
        stage.tell(from, &[C], proposal);
        stage.voters(&block) == [C]
    };
    assert!(votes(A, b"", |_| {}, 0));
    assert!(!votes(A, b"", |_| {}, 1));
    assert!(!votes(B, b"", |_| {}, 0));
    assert!(!votes(A, INVALID_PAYLOAD, |_| {}, 0));
    for (index, change) in changes.into_iter().enumerate() {
        assert!(!votes(A, b"", change, 0), "change {index}");
    }
}

#[test]
fn each_double_signature_becomes_evidence_once() {
    for offence in [
        Offence::DoubleProposal,
        Offence::DoubleVote,
        Offence::DoubleViewChange,
    ] {
        let mut stage = Stage::with_puppets(
            &[A],
            Setup {
                slots: 4,
                ..Setup::default()
            },
        );
        let [certified, child] = stage.branch(A, 0, None, b"");
        for block in [&certified, &child] {
            stage.offer(block, &[B, C, D], None);
            stage.deliver_votes(block, &[B, C, D]);
        }
        for (payload, claim) in [
            (b"x", None),
            (b"y", stage.qc(&certified)),
            (b"z", stage.qc(&child)),
        ] {
            let [block] = stage.branch(A, 2, Some(&child), payload);
            let message = match offence {
                Offence::DoubleProposal => stage.forge(A).proposal(&block, None, None),
                Offence::DoubleVote => Message::Vote(stage.forge(A).vote(&block)),
                Offence::DoubleViewChange => {
                    Message::ViewChange(stage.forge(A).view_change(0, claim))
                }
            };
            stage.tell(A, &[B], message.clone());
            stage.tell(A, &[B], message);
        }
        let [evidence] = &stage.nodes[B].evidence[..] else {
            panic!("{:?}", stage.nodes[B].evidence)
        };
        assert_eq!(
            (evidence.offence(), evidence.offender(), evidence.epoch()),
            (offence, 0, 0)
        );
        assert_eq!(Evidence::decode(&evidence.encode()).as_ref(), Ok(evidence));
        // The oracle has verified both signatures.
        assert_eq!(stage.oracle.violations, []);
    }
}

#[test]
fn a_conflicting_vote_with_a_bad_signature_is_no_evidence() {
    let mut stage = with_faulty_d();
    let vote = stage.forge(D).vote(&stage.proposed(0));
    let other = crate::Vote {
        block: Hash::of(b"other"),
        ..vote.clone()
    };
    [vote, other]
        .into_iter()
        .for_each(|vote| stage.tell(D, &[A], Message::Vote(vote)));
    assert_eq!(
        (stage.nodes[A].evidence.len(), &stage.nodes[A].blamed[..]),
        (0, &[D][..])
    );
}

#[test]
fn floods_and_false_heights_take_bounded_memory_and_silence_nobody() {
    let mut stage = with_faulty_d();
    // With no verdicts, nothing is thrown out for being forged.
    stage.sidecar_paused.push(A);
    for step in 0..3_000 {
        let (round, view) = (16 * step + 12, step);
        let [block] = stage.branch(D, round, None, b"flood");
        let forge = stage.forge(D);
        let boast = forge.heartbeat(Some(forged_qc(round)), None, u64::MAX);
        let flood = [
            forge.proposal(&block, None, None),
            Message::Vote(forge.vote(&block)),
            Message::Vote(crate::Vote {
                epoch: 1,
                ..forge.vote(&block)
            }),
            Message::ViewChange(forge.view_change(view, None)),
            boast.clone(),
        ];
        flood
            .into_iter()
            .for_each(|message| stage.tell(D, &[A], message));
        let stranger = StandInSigner(100 + step as usize).identity();
        stage.feed(
            A,
            Input::Message {
                from: stranger,
                message: boast,
            },
        );
        assert!(
            stage.core(A).items_held() < 400,
            "{} items",
            stage.core(A).items_held()
        );
    }
    assert_eq!(
        (stage.status(A).view, stage.status(A).timed_out),
        (0, false)
    );
    stage.behind.clear();
    stage.sidecar_paused.clear();
    // A is needed for every quorum.
    stage.assert_safe_and_live();
}

#[test]
fn the_timeout_grows_after_f_plus_1_idle_views_and_eases_with_commits() {
    let mut stage = Stage::new(Setup::default());
    let mut timeouts = Vec::new();
    for view in 0..5 {
        stage.change_view(view, ALL);
        timeouts.push(stage.status(A).timeout.as_millis());
    }
    assert_eq!(timeouts, [1000, 1500, 2250, 3375, 5062]);
    stage.run_until(|stage| stage.status(A).view == 10);
    assert_eq!(stage.status(A).timeout.as_millis(), 1000);
}
