use super::*;
use crate::application::Hash;
use crate::config::Preset;
use crate::ledger::election::draw;

#[test]
fn the_draw_follows_stake_and_takes_each_candidate_once() {
    const ROUNDS: u32 = 4_000;
    // Stakes near the top of the range, where floating point or 64-bit sums would go wrong.
    let ballot = [1, 2, 5].map(|share: u8| ([share; 32], u64::from(share) << 60));
    let mut firsts = [0u32; 6];
    for round in 0..ROUNDS {
        let mut order: Vec<_> = draw(Hash::of(&round.to_be_bytes()), ballot.into()).collect();
        firsts[usize::from(order[0][0])] += 1;
        order.sort();
        assert_eq!(order, ballot.map(|(identity, _)| identity));
    }
    for share in [1, 2, 5] {
        let expected = ROUNDS * share as u32 / 8;
        assert!(firsts[share].abs_diff(expected) < 100, "{firsts:?}");
    }
}

#[test]
fn the_longest_serving_make_way_and_become_candidates_again() {
    let mut replica = Replica::new(Ledger, &genesis(4, 1, 3));
    assert_eq!(replica.finish_epoch(), [4, 1, 2, 3]);
    assert_eq!(replica.finish_epoch(), [4, 0, 2, 3]);
    assert_eq!(replica.finish_epoch(), [4, 0, 1, 3]);
    let standby = replica.host.standby().borrow().clone();
    assert_eq!(standby, [replica.staker(2).member()]);
}

#[test]
fn the_presets_replace_fourteen_and_eight() {
    for (preset, replaced) in [(Preset::Platon, 14), (Preset::Alaya, 8)] {
        let seats = preset.validators() as u8;
        let mut replica = Replica::new(Ledger, &genesis(seats, 16, preset.epoch_length()));
        let next = replica.finish_epoch();
        assert_eq!(replica.last.unwrap().height(), 10 * u64::from(seats));
        assert!(next[..replaced].iter().all(|&number| number >= seats));
        assert_eq!(next[replaced..], Vec::from_iter(replaced as u8..seats));
    }
}

#[test]
fn a_newcomer_waits_for_a_ballot_that_closes_before_its_seed() {
    let mut replica = Replica::new(Ledger, &genesis(4, 0, 3));
    replica.send(4, register(Operator::number(4).registration(), STAKE));
    assert_eq!(replica.finish_epoch(), [0, 1, 2, 3]);
    assert_eq!(replica.finish_epoch(), [4, 1, 2, 3]);
}

#[test]
fn a_leaver_goes_first_and_does_not_come_back() {
    let mut replica = Replica::new(Ledger, &genesis(4, 1, 3));
    replica.send(2, exit(2));
    assert_eq!(replica.finish_epoch(), [0, 1, 4, 3]);
    assert_eq!(replica.finish_epoch(), [0, 1, 4, 3]);
    assert_eq!(replica.staker(2).release_epoch, Some(8));
}

#[test]
fn the_committee_stays_whole_when_nearly_everyone_is_ineligible() {
    let mut replica = Replica::new(Ledger, &genesis(7, 5, 3));
    for number in 0..11 {
        replica.send(number, exit(number));
    }
    assert_eq!(replica.finish_epoch(), [11, 1, 2, 3, 4, 5, 6]);
    assert_eq!(replica.finish_epoch(), [11, 1, 2, 3, 4, 5, 6]);
    assert_eq!(replica.staker(1).release_epoch, None);
}

#[test]
fn dropping_out_does_not_reshuffle_the_draw() {
    let genesis = genesis(7, 12, 1);
    let undisturbed = Replica::new(Ledger, &genesis).finish_epoch();
    let mut replica = Replica::new(Ledger, &genesis);
    let losers = (7..19).filter(|number| !undisturbed.contains(number));
    for number in losers.take(5).chain([undisturbed[0]]) {
        replica.send(number, exit(number));
    }
    assert_eq!(replica.finish_epoch()[0], undisturbed[1]);
}
