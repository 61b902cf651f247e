//! Timings of a healthy cluster of real cores, in simulated time.

use std::time::Duration;

use super::adversary::Misbehaviour;
use super::crypto::StandIn;
use super::plan::Plan;
use super::weather::{Span, Weather};
use super::world::{Log, World};
use crate::{Config, Hash};

/// The one-way delays between nodes.
#[derive(Clone, Copy, Debug)]
pub enum Links {
    /// The same between any two.
    Uniform(Duration),
    /// Nodes are dealt in turn to five regions on a ring: 5 ms within a region, 50 ms to the next
    /// and 100 ms to the one beyond.
    WideArea,
}

impl Links {
    pub(super) fn delay(self, from: usize, to: usize) -> u64 {
        match self {
            Self::Uniform(delay) => micros(delay),
            Self::WideArea => {
                [5_000, 50_000, 100_000, 100_000, 50_000][(from % 5 + 5 - to % 5) % 5]
            }
        }
    }
}

/// What a node's own work takes. Each node has its own machine.
#[derive(Clone, Copy, Debug, Default)]
pub struct Costs {
    /// Forming a QC, or checking one or a VRF proof.
    pub check: Duration,
    /// Syncing the signing record.
    pub disk: Duration,
    /// Sending one message to one peer. A node sends one after another.
    pub per_message: Duration,
}

/// A cluster to measure. It has 10 slots a view, a progress timeout of 1 s and no block interval.
#[derive(Clone, Copy, Debug)]
pub struct Conditions {
    /// The committee's size, from 1 to [`MAX_MEMBERS`](crate::MAX_MEMBERS).
    pub validators: usize,
    /// 2 or 3.
    pub commit_depth: u8,
    /// The network.
    pub links: Links,
    /// The machines.
    pub costs: Costs,
    /// Whether the second view's proposer is silent. It takes at least four validators.
    pub dead_proposer: bool,
}

/// What was measured.
#[derive(Clone, Copy, Debug)]
pub struct Figures {
    /// Over whole views.
    pub blocks_per_second: f64,
    /// The mean time from a quorum's having voted for a block to its commit, within one view.
    pub finality: Duration,
    /// The same when it takes a block of the next view.
    pub finality_across_views: Duration,
    /// The longest time between two commits at one node.
    pub longest_gap: Duration,
    /// BLS checks per block per validator.
    pub checks_per_block: f64,
    /// Syncs of the signing record per block per validator.
    pub writes_per_block: f64,
    /// Messages sent per block per validator.
    pub messages_per_block: f64,
}

pub(super) const SLOTS: u64 = 10;
/// The first view is left out of the rate, since it starts from rest.
pub(super) const VIEWS: u64 = 6;

pub(super) fn micros(time: Duration) -> u64 {
    time.as_micros() as u64
}

fn mean(times: &[u64]) -> Duration {
    Duration::from_micros(times.iter().sum::<u64>() / times.len().max(1) as u64)
}

/// Runs six views. The work grows with the square of the committee: see [`project`](super::project).
pub fn measure(conditions: Conditions) -> Figures {
    let Conditions {
        validators,
        commit_depth,
        links,
        costs,
        dead_proposer,
    } = conditions;
    let mut config = Config::new(Hash::default());
    (config.slots, config.commit_depth, config.block_interval) =
        (SLOTS, commit_depth, Duration::ZERO);
    let fixed = |time| Span(micros(time), micros(time));
    let plan = Plan {
        seed: 0,
        config,
        validators,
        candidates: 0,
        epoch_length: None,
        faulty: Vec::from_iter(dead_proposer.then_some((1, Misbehaviour::Silent))),
        skew: 0,
        encodes: false,
        storm: Weather {
            links: Some(links),
            per_message: micros(costs.per_message),
            disk: fixed(costs.disk),
            sidecar: fixed(costs.check),
            ..Weather::default()
        },
        storm_time: 0,
        storm_steps: 0,
    };
    let mut world = World::new(plan, Box::new(StandIn), None);
    world.log = Some(Log::default());
    let blocks = VIEWS * SLOTS;
    world.run_until(|world| world.laggard(blocks).is_none());
    assert_eq!(
        world.oracle.violations,
        [],
        "a healthy cluster broke a promise"
    );

    let log = world.log.take().unwrap_or_default();
    let quorum_voted = |round| {
        let mut times = Vec::from_iter(log.votes[&round].values().copied());
        *times
            .select_nth_unstable(world.oracle.committees[0].quorum() - 1)
            .1
    };
    let mut latest = vec![(0, 0); validators];
    let (mut within, mut across, mut spans, mut longest_gap) = (vec![], vec![], vec![], 0);
    let mut rate_start = vec![0; validators];
    for &(node, time, height) in log.commits.iter().filter(|at| !world.oracle.faulty[at.0]) {
        let (last_time, last_height) = std::mem::replace(&mut latest[node], (time, height));
        longest_gap = longest_gap.max(if last_height == 0 {
            0
        } else {
            time - last_time
        });
        for height in last_height + 1..=height.min(blocks) {
            let round = world.oracle.blocks[&world.oracle.committed[height as usize - 1]]
                .header()
                .round;
            let fits_in_view = round % SLOTS + u64::from(commit_depth) <= SLOTS;
            if fits_in_view {
                &mut within
            } else {
                &mut across
            }
            .push(time - quorum_voted(round));
            if height == SLOTS {
                rate_start[node] = time;
            } else if height == blocks {
                spans.push(time - rate_start[node]);
            }
        }
    }
    let cores = world
        .nodes
        .iter()
        .filter_map(|node| node.process.core.as_ref());
    let (checks, certified) = cores.map(|core| core.status()).fold((0, 0), |sum, status| {
        (
            sum.0 + status.pairing_checks,
            sum.1 + status.certified_height,
        )
    });
    Figures {
        blocks_per_second: (blocks - SLOTS) as f64 / mean(&spans).as_secs_f64(),
        finality: mean(&within),
        finality_across_views: mean(&across),
        longest_gap: Duration::from_micros(longest_gap),
        checks_per_block: checks as f64 / certified as f64,
        writes_per_block: log.writes as f64 / certified as f64,
        messages_per_block: log.messages as f64 / certified as f64,
    }
}
