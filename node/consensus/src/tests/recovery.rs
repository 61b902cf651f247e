//! Crashes, restarts and outages.

use std::time::Duration;

use super::stage::{A, ALL, B, C, D, Setup, Stage};
use crate::sim::Violation;
use crate::{Input, Message, Record};

fn restart(stage: &mut Stage, node: usize) {
    stage.crash(node);
    stage.start(node);
}

/// Every payload that the stage builds is different, so a rebuilt block would be a second one.
#[test]
fn a_proposer_that_restarts_at_each_index_sends_the_same_blocks() {
    for written in 0..=4 {
        let mut stage = Stage::new(Setup {
            slots: 4,
            ..Setup::default()
        });
        (0..3).for_each(|round| drop(stage.certify(round)));
        stage.show(&stage.proposed(3), ALL);
        stage.disk_paused.push(B);
        stage.deliver_votes(&stage.proposed(3), ALL);
        // B's first write holds its first block, and its second the other three.
        if written > 0 {
            let done = stage.nodes[B].finish_write();
            stage.feed(B, done);
        }
        stage.nodes[B].crash(usize::saturating_sub(written, 1));
        let recorded = Vec::from_iter(stage.nodes[B].records.iter().filter_map(
            |record| match record {
                Record::Proposal(own) => Some(own.block.hash()),
                _ => None,
            },
        ));
        assert_eq!(recorded.len(), written);
        stage.disk_paused.clear();
        stage.in_flight.clear();
        stage.start(B);

        stage.run_until(|stage| stage.oracle.committed.len() >= 8);
        assert_eq!(stage.oracle.committed[4..4 + written], recorded);
        assert_eq!(stage.oracle.violations, []);
        assert_eq!(stage.oracle.tally.view_changes, 0);
    }
}

#[test]
fn view_changes_logged_just_before_a_crash_count_after_it() {
    let mut stage = Stage::new(Setup::default());
    stage.crash(A);
    stage.in_flight.clear();
    stage.disk_paused.extend([B, C, D]);
    stage.expire(&[B, C, D]);
    stage.disk_paused.clear();
    for node in [B, C, D] {
        assert!(stage.view_change(node, 0).is_none());
        stage.nodes[node].crash(usize::MAX);
        stage.start(node);
    }
    stage.deliver_view_changes(0, ALL, ALL);
    assert_eq!(
        [B, C, D].map(|node| (stage.status(node).view, stage.status(node).timeouts)),
        [(1, 0); 3]
    );
    stage.assert_safe_and_live();
}

#[test]
fn a_vote_leaves_only_once_it_is_on_disk_and_then_binds() {
    for is_synced in [true, false] {
        let mut stage = Stage::with_puppets(&[A], Setup::default());
        let [[first], [second]] = [b"1", b"2"].map(|payload| stage.branch(A, 0, None, payload));
        stage.disk_paused.extend((!is_synced).then_some(B));
        stage.offer(&first, &[B], None);
        stage.disk_paused.clear();
        restart(&mut stage, B);
        stage.offer(&second, &[B], None);
        let voted = [&first, &second].map(|block| stage.voters(block) == [B]);
        assert_eq!(voted, [is_synced, !is_synced]);
        stage.assert_safe_and_live();
    }
}

#[test]
fn a_vote_signed_ahead_stays_unsent_if_the_view_ends() {
    let mut stage = Stage::new(Setup::default());
    let [first, second] = [0, 1].map(|round| stage.proposed(round));
    [&first, &second]
        .into_iter()
        .for_each(|block| stage.show(block, ALL));
    stage.expire(&[B]);
    stage.deliver_votes(&first, ALL);
    assert_eq!(stage.voters(&second), [A, C, D]);
}

/// The vote was never sent, so its "repeat" would have been a vote after the view change.
#[test]
fn a_recorded_vote_is_not_sent_once_its_view_has_been_left() {
    let mut stage = Stage::new(Setup::default());
    let block = stage.proposed(0);
    stage.disk_paused.push(B);
    stage.show(&block, &[B]);
    stage.disk_paused.clear();
    stage.nodes[B].crash(usize::MAX);
    stage.start(B);
    stage.expire(&[B]);
    stage.deliver(|at| at.to == B && matches!(at.message, Message::Heartbeat(_)));
    assert_eq!(stage.voters(&block), [A]);
}

#[test]
fn certified_blocks_survive_a_restart_of_every_node() {
    let mut stage = Stage::new(Setup {
        slots: 4,
        ..Setup::default()
    });
    let certified = [0, 1].map(|round| stage.certify(round).hash());
    stage.show(&stage.proposed(2), ALL);
    stage.in_flight.clear();
    assert_eq!(stage.oracle.committed, []);
    // The proposer stays down, so the blocks can only come from the voters' records.
    stage.crash(A);
    for node in [B, C, D] {
        stage.nodes[node].compact();
        restart(&mut stage, node);
    }
    stage.assert_safe_and_live();
    assert_eq!(stage.oracle.committed[..2], certified);
}

#[test]
fn empty_blocks_in_the_stored_proof_need_no_record_or_fetch() {
    let mut stage = Stage::with_puppets(
        &[A],
        Setup {
            slots: 4,
            ..Setup::default()
        },
    );
    for block in stage.branch::<3>(A, 0, None, b"") {
        stage.offer(&block, &[B, C, D], None);
        stage.deliver_votes(&block, ALL);
    }
    stage.nodes[B]
        .records
        .retain(|record| !matches!(record, Record::Block(_)));
    restart(&mut stage, B);
    assert_eq!(
        (
            stage.status(B).committed_height,
            stage.status(B).certified_height
        ),
        (1, 3)
    );
}

#[test]
fn a_write_cut_after_any_record_and_two_restarts_lose_nothing() {
    for rounds in 0..6 {
        for surviving in 0..4 {
            let mut stage = Stage::new(Setup::default());
            (0..rounds).for_each(|round| drop(stage.certify(round)));
            stage.disk_paused.extend(ALL);
            stage.certify(rounds);
            stage.disk_paused.clear();
            stage.in_flight.clear();
            for &node in ALL {
                let height = stage.nodes[node].height();
                stage.nodes[node].crash(surviving);
                stage.start(node);
                restart(&mut stage, node);
                assert!(stage.status(node).committed_height >= height);
            }
            stage.assert_safe_and_live();
        }
    }
}

#[test]
fn the_live_record_stays_short() {
    let mut stage = Stage::new(Setup::default());
    stage.run_until(|stage| stage.nodes[A].height() >= 200);
    assert!(
        stage.core(A).records().len() < 12,
        "{:?}",
        stage.core(A).records()
    );
    assert!(stage.core(A).items_held() < 20 && stage.nodes[A].states_held() < 6);
}

#[test]
fn a_node_that_lost_its_block_store_signs_nothing_twice() {
    for epoch_length in [None, Some(4)] {
        let mut stage = Stage::new(Setup {
            epoch_length,
            ..Setup::default()
        });
        let opening = Vec::from_iter(stage.in_flight.iter().cloned());
        stage.run_until(|stage| stage.nodes[A].height() >= 14);
        for node in [A, B] {
            stage.nodes[node].compact();
            stage.crash(node);
            stage.nodes[node].commits.clear();
            stage.start(node);
            opening
                .iter()
                .for_each(|at| stage.tell(at.from, &[node], at.message.clone()));
        }
        stage.assert_safe_and_live();
    }
}

/// Shows that the other tests would notice a second signature.
#[test]
fn a_node_that_lost_its_signing_record_does_sign_twice() {
    let mut stage = Stage::new(Setup::default());
    stage.nodes[A].records.clear();
    restart(&mut stage, A);
    assert!(
        stage
            .oracle
            .violations
            .contains(&Violation::DoubleSignature(A))
    );
}

#[test]
fn a_sidecar_outage_is_never_read_as_invalid() {
    let mut stage = Stage::new(Setup {
        slots: 4,
        ..Setup::default()
    });
    stage.crash(D);
    for round in 0..6 {
        stage.sidecar_paused.push(C);
        let block = stage.certify(round);
        assert!(!stage.unanswered.is_empty());
        stage.sidecar_paused.clear();
        for (node, id, _) in std::mem::take(&mut stage.unanswered) {
            stage.feed(node, Input::Failed { id });
        }
        assert!(stage.status(C).certified_height <= round);
        stage.wait(C, Duration::from_millis(250));
        stage.deliver_votes(&block, ALL);
        assert_eq!(stage.status(C).certified_height, round + 1);
    }
    assert_eq!(
        (stage.nodes[C].blamed.len(), stage.oracle.tally.view_changes),
        (0, 0)
    );
    stage.assert_safe_and_live();
}

/// No more than f voters are faulty, so such a verdict cannot be their fault.
#[test]
fn a_verdict_against_more_than_f_voters_blames_nobody() {
    let mut stage = Stage::new(Setup::default());
    stage.sidecar_paused.push(A);
    stage.certify(0);
    stage.sidecar_paused.clear();
    let (_, id, _) = stage.unanswered.pop().unwrap();
    stage.feed(
        A,
        Input::Aggregated {
            id,
            signature: None,
            rejected: vec![1, 2],
        },
    );
    stage.wait(A, Duration::from_millis(250));
    assert_eq!(
        (
            stage.nodes[A].blamed.len(),
            stage.status(A).certified_height
        ),
        (0, 1)
    );
}

#[test]
fn a_node_far_behind_asks_for_a_download_and_holds_little_meanwhile() {
    let mut stage = Stage::new(Setup::default());
    stage.crash(D);
    stage.run_until(|stage| stage.nodes[A].height() >= 600);
    stage.start(D);
    for _ in 0..30_000 {
        stage.behind.clear();
        let steps = std::cell::Cell::new(0);
        stage.run_until(|_| steps.replace(1) == 1);
        assert!(
            stage.core(D).items_held() < 200,
            "{} items",
            stage.core(D).items_held()
        );
    }
    assert!(stage.nodes[D].height() == 0 && stage.nodes[A].height() > 1_500);
    stage.assert_safe_and_live();
}
