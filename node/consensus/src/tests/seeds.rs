//! The seeded simulator. `quorate-bench sim --seed S` replays a seed that fails.

use super::bls::RealBls;
use crate::sim::adversary::Misbehaviour;
use crate::sim::crypto::StandIn;
use crate::sim::plan::Plan;
use crate::sim::world::World;
use crate::sim::{self, Report, Tally, Violation};
use crate::{NccuTimeouts, Protocol};

pub(super) const CLOCK: Protocol = Protocol::Clock {
    window: std::time::Duration::from_secs(2),
};

pub(super) fn nccu() -> Protocol {
    Protocol::Nccu(NccuTimeouts::default())
}

fn passed(report: Report) -> Tally {
    assert_eq!(report.violations, [], "{}", report.plan);
    report.tally
}

/// Also checks that the seeds reach each kind of event, so that passing means something.
fn run_all(protocol: Protocol, seeds: std::ops::Range<u64>) {
    let count = seeds.end - seeds.start;
    let mut total = Tally::default();
    seeds.for_each(|seed| total += passed(sim::run(protocol, seed)));
    let Tally {
        blocks,
        epochs,
        view_changes,
        crashes,
        downloads,
        evidence,
        blames,
        ..
    } = total;
    for reached in [
        blocks,
        epochs,
        view_changes,
        crashes,
        downloads,
        evidence,
        blames,
    ] {
        assert!(reached > count / 2, "{total:?}");
    }
}

#[test]
fn seeds_0_to_499_are_safe_and_live() {
    run_all(Protocol::Cbft, 0..500);
}

#[test]
fn seeds_500_to_999_are_safe_and_live() {
    run_all(Protocol::Cbft, 500..1000);
}

#[test]
fn lbft_is_safe_and_live() {
    run_all(Protocol::Lbft, 0..500);
}

#[test]
fn nccu_is_safe_and_live() {
    run_all(nccu(), 0..500);
}

#[test]
fn the_clock_schedule_is_safe_and_live() {
    run_all(CLOCK, 0..500);
}

/// Shows that the other tests would notice a fork.
#[test]
fn the_seeds_fork_the_published_lbft() {
    let forks = |seed| {
        let mut plan = Plan::from_seed(Protocol::Lbft, seed);
        plan.config.published = true;
        let violations = World::new(plan, Box::new(StandIn), None).run().violations;
        matches!(violations[..], [Violation::Fork(_), ..])
    };
    assert!((0..2_000).any(forks));
}

/// A timeout that has grown seven times is no whole number of microseconds.
#[test]
fn seeds_whose_timeouts_grow_long_are_live() {
    for seed in [19_140, 29_521] {
        passed(sim::run(Protocol::Cbft, seed));
    }
}

#[test]
fn small_clusters_are_safe_and_live_on_real_bls() {
    let protocols = [
        Protocol::Cbft,
        Protocol::Cbft,
        Protocol::Lbft,
        nccu(),
        CLOCK,
    ];
    let plans = (protocols.into_iter().cycle().zip(0..))
        .map(|(protocol, seed)| Plan::from_seed(protocol, seed))
        .filter(|plan| plan.validators == 4 && !plan.faulty.is_empty());
    for mut plan in plans.take(12) {
        plan.storm_steps = 1_000;
        passed(World::new(plan, Box::new(RealBls::new(None)), None).run());
    }
}

/// Shows that the other tests would notice a stall.
#[test]
fn more_than_f_silent_validators_are_reported_as_a_stall() {
    let mut plan = Plan::from_seed(Protocol::Cbft, 0);
    (plan.validators, plan.candidates) = (4, 0);
    plan.faulty = vec![(0, Misbehaviour::Silent), (1, Misbehaviour::Silent)];
    assert_eq!(
        World::new(plan, Box::new(StandIn), None).run().violations,
        [Violation::Stall(2)]
    );
}

#[test]
fn a_seed_always_gives_the_same_run() {
    let trace = |seed| {
        let mut lines = Vec::new();
        let report = sim::replay(Protocol::Cbft, seed, &mut |line| {
            lines.push(line.to_owned())
        });
        assert_eq!(report, sim::run(Protocol::Cbft, seed));
        lines
    };
    assert!(trace(7).iter().any(|line| line.contains("COMMIT")));
    assert_eq!(trace(7), trace(7));
    assert_ne!(trace(7), trace(8));
}
