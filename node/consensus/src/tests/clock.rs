//! The clock schedule: windows, legality and legitimacy.

use std::time::Duration;

use super::seeds::CLOCK;
use super::stage::{A, ALL, B, C, D, START, Setup, Stage};
use crate::sim::forge::Forge;
use crate::{Block, Header, Message};

const INTERVAL: Duration = Duration::from_millis(500);

/// Windows of 2 s, with four slots each.
fn setup() -> Setup {
    Setup {
        protocol: CLOCK,
        slots: 4,
        block_interval: INTERVAL,
        ..Setup::default()
    }
}

fn millis_in(block: &Block) -> u64 {
    (block.header().timestamp_micros - START.as_micros() as u64) / 1_000
}

#[test]
fn each_proposer_fills_its_window_one_interval_apart_and_a_dead_one_costs_only_its_own() {
    let mut stage = Stage::with_puppets(&[B], setup());
    stage.run_until(|stage| stage.oracle.committed.len() >= 12);
    let blocks = stage.oracle.committed[..12]
        .iter()
        .map(|hash| &stage.oracle.blocks[hash]);
    let expected = [0, 2, 3]
        .into_iter()
        .flat_map(|view| (0..4).map(move |slot| (view, 2_000 * view + 500 * slot)));
    let seen = blocks.map(|block| (u64::from(block.header().proposer), millis_in(block)));
    assert_eq!(Vec::from_iter(seen), Vec::from_iter(expected));
}

#[test]
fn a_block_from_a_fast_clock_waits_until_it_is_legal() {
    let mut stage = Stage::new(setup());
    for round in 0..4 {
        stage.certify(round);
        ALL.iter()
            .filter(|_| round < 3)
            .for_each(|node| stage.wait(*node, INTERVAL));
    }
    // C restarts with its clock 100 ms back, which is outside the 500 ms that legality allows.
    stage.crash(C);
    stage.set_clock(C, START + Duration::from_millis(1_400));
    stage.start(C);
    stage.wait(B, INTERVAL);
    let early = stage.proposed(4);
    stage.show(&early, &[C, D]);
    assert_eq!(stage.voters(&early), [B, D]);
    stage.wait(C, Duration::from_millis(100));
    assert_eq!(stage.voters(&early), [B, C, D]);
}

#[test]
fn a_block_outside_its_window_or_off_the_interval_gets_no_vote() {
    for (first_ms, second_ms, votes) in [
        (0, 450, 2),
        (0, 550, 2),
        (0, 449, 1),
        (0, 551, 1),
        (1_600, 2_100, 1),
        (2_000, 2_500, 0),
    ] {
        let mut stage = Stage::with_puppets(&[A], setup());
        let mut parent: Option<Block> = None;
        for (round, millis) in (0..).zip([first_ms, second_ms]) {
            let forge = Forge::new(&stage.chain, A, 0);
            let plain = forge.block(0, round, parent.as_ref(), b"");
            let timestamp_micros = START.as_micros() as u64 + 1_000 * millis;
            let header = Header {
                timestamp_micros,
                ..plain.header().clone()
            };
            let block = Block::from_parts(header, plain.payload().clone()).unwrap();
            stage.tell(A, &[B, C, D], forge.proposal(&block, None, None));
            stage.deliver_votes(&block, ALL);
            parent = Some(block);
        }
        let cast = stage
            .sent
            .iter()
            .filter(|(from, message)| *from == B && matches!(message, Message::Vote(_)));
        assert_eq!(cast.count(), votes, "{first_ms} and {second_ms}");
    }
}

#[test]
fn after_sleeping_a_node_leaves_the_window_just_ended_and_drops_abandoned_blocks() {
    let mut stage = Stage::new(setup());
    let abandoned = stage.proposed(0);
    stage.show(&abandoned, &[B]);
    stage.in_flight.clear();
    assert!(stage.nodes[B].holds_state(&abandoned.hash()));
    stage.pause(ALL, 21);
    stage.deliver(|at| matches!(at.message, Message::Heartbeat(_)));
    assert!(ALL.iter().all(|node| stage.view_change(*node, 9).is_some()));
    stage.deliver_view_changes(9, ALL, ALL);
    assert_eq!(stage.status(B).view, 10);
    stage.assert_safe_and_live();
    assert!(!stage.nodes[B].holds_state(&abandoned.hash()));
    assert_ne!(stage.oracle.committed[0], abandoned.hash());
}

#[test]
fn a_clock_that_jumps_a_day_ahead_silences_its_validator_for_a_few_windows_only() {
    let mut stage = Stage::new(setup());
    stage.pause(&[B], 86_400);
    assert_eq!(stage.status(B).view, 8);
    stage.crash(B);
    stage.set_clock(B, START);
    stage.start(B);
    // From here no quorum forms without B.
    stage.crash(D);
    stage.assert_safe_and_live();
    assert!(stage.status(B).view < 16);
}
