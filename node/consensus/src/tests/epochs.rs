//! The passage from one committee to the next.

use super::stage::{A, ALL, B, C, D, Setup, Stage};
use crate::{BlockKind, Input, Message};

fn epochs_of(length: u64) -> Stage {
    Stage::new(Setup {
        slots: 4,
        epoch_length: Some(length),
        ..Setup::default()
    })
}

fn epochs(stage: &Stage) -> [u64; 4] {
    [A, B, C, D].map(|node| stage.status(node).epoch)
}

#[test]
fn nodes_that_miss_an_epochs_last_qc_enter_the_same_epoch() {
    for votes_are_lost in [false, true] {
        let mut stage = epochs_of(1);
        let last = stage.certify(0);
        stage.certify(1);
        let closing = stage.proposed(2);
        stage.show(&closing, ALL);
        stage.deliver_votes(&closing, &[A, B]);
        stage.change_view(0, &[C, D]);
        assert_eq!(epochs(&stage), [1, 1, 0, 0]);

        if votes_are_lost {
            stage.deliver(|at| {
                matches!(at.message, Message::ViewChange(_) | Message::EpochProof(_))
            });
        } else {
            stage.deliver_votes(&closing, ALL);
        }
        assert_eq!(epochs(&stage), [1; 4]);
        assert!(
            ALL.iter()
                .all(|node| Some(stage.core(*node).committee()) == last.header().next_committee())
        );
        stage.assert_safe_and_live();
    }
}

#[test]
fn a_tail_that_crosses_several_timeouts_is_never_committed() {
    let mut stage = epochs_of(1);
    let last = stage.certify(0);
    for view in 0..4 {
        stage.change_view(view, ALL);
        let tail = stage.certify(4 * (view + 1));
        let header = tail.header();
        assert_eq!(
            (&header.kind, header.seed, header.seed_proof),
            (&BlockKind::Tail, last.header().seed, None)
        );
        assert_eq!(stage.oracle.committed, []);
    }
    stage.certify(17);
    assert_eq!(
        (epochs(&stage), &stage.oracle.committed[..]),
        ([1; 4], &[last.hash()][..])
    );
    assert_eq!(stage.nodes[A].commits[0].1.descendants.len(), 5);

    let first = stage.proposed(0);
    let header = first.header();
    assert_eq!(
        (
            header.epoch,
            header.height,
            header.parent,
            header.parent_round
        ),
        (1, 2, last.hash(), None)
    );
    stage.assert_safe_and_live();
}

#[test]
fn a_tail_block_with_transactions_gets_no_vote() {
    let mut stage = Stage::with_puppets(
        &[A],
        Setup {
            epoch_length: Some(1),
            ..Setup::default()
        },
    );
    let [last, tail] = stage.branch(A, 0, None, b"");
    stage.offer(&last, &[B, C, D], None);
    stage.deliver_votes(&last, ALL);
    let draft = || crate::Draft(Box::new(tail.header().clone()));
    let laden = draft().seal_as(
        BlockKind::Tail,
        "transaction".into(),
        tail.header().state_root,
    );
    let outcome = stage
        .chain
        .execute(last.header().state_root, tail.header(), b"")
        .unwrap();
    let ordinary = draft().seal("".into(), outcome);
    for (node, block, votes) in [(B, laden, 0), (C, ordinary, 0), (D, tail.clone(), 1)] {
        stage.offer(&block, &[node], None);
        assert_eq!(stage.voters(&block).len(), votes);
    }
}

#[test]
fn old_votes_and_verdicts_are_ignored_after_a_download_crosses_an_epoch() {
    let mut stage = epochs_of(3);
    stage.sidecar_paused.push(D);
    let block = stage.proposed(0);
    stage.show(&block, ALL);
    let old = Vec::from_iter(stage.in_flight.iter().filter(|at| at.to == D).cloned());
    stage.run_until(|stage| stage.status(A).epoch == 2);
    let stale = std::mem::take(&mut stage.unanswered);
    assert!(
        stale
            .iter()
            .any(|(_, _, answer)| matches!(answer, Input::Aggregated { .. }))
    );
    stage.download(D, A);

    let (status, sent) = (stage.status(D), stage.sent.len());
    assert_eq!(status.epoch, 2);
    stale
        .into_iter()
        .for_each(|(node, _, answer)| stage.feed(node, answer));
    old.into_iter()
        .for_each(|at| stage.tell(at.from, &[D], at.message));
    assert_eq!((stage.status(D), stage.sent.len()), (status, sent));
    stage.sidecar_paused.clear();
    stage.assert_safe_and_live();
}

#[test]
fn seats_change_hands_and_nodes_without_one_follow_in_silence() {
    let mut stage = Stage::new(Setup {
        candidates: 3,
        epoch_length: Some(6),
        ..Setup::default()
    });
    stage.run_until(|stage| (0..7).all(|node| stage.status(node).epoch >= 6));
    let mut voters = std::collections::BTreeSet::new();
    for (node, message) in &stage.sent {
        if let Message::Vote(vote) = message {
            let identity = &stage.chain.population[*node].identity;
            assert!(
                stage.oracle.committees[vote.epoch as usize]
                    .seat_of(identity)
                    .is_some()
            );
            voters.insert(*node);
        }
    }
    assert_eq!(voters.len(), 7);
    assert_eq!(stage.oracle.violations, []);
}

#[test]
fn each_views_first_block_draws_a_new_seed() {
    let mut stage = Stage::new(Setup::default());
    let seeds = Vec::from_iter((0..4).map(|round| stage.certify(round).header().seed));
    assert_eq!(
        seeds[0],
        crate::Hash::of(&stage.proposed(0).header().seed_proof.unwrap())
    );
    assert!(seeds[0] == seeds[1] && seeds[1] != seeds[2] && seeds[2] == seeds[3]);
}
