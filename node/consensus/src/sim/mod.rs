//! A deterministic simulator around the real core. It is a test tool, and not a stable interface.
//!
//! One seed picks a cluster and its faults. A run has a stormy phase, in which safety is checked
//! after every step, and then a calm one, in which every honest node must commit again.

pub(crate) mod adversary;
pub(crate) mod chain;
pub(crate) mod crypto;
mod figures;
pub(crate) mod forge;
pub(crate) mod oracle;
mod phase_adversary;
pub(crate) mod plan;
pub(crate) mod process;
mod projection;
pub(crate) mod rng;
mod trace;
mod weather;
pub(crate) mod world;

pub use figures::{Conditions, Costs, Figures, Links, measure};
pub use oracle::{Tally, Violation};
pub use projection::project;

use self::crypto::StandIn;
use self::plan::Plan;
use self::world::World;
use crate::Protocol;

/// How a run went.
#[derive(Debug, PartialEq, Eq)]
pub struct Report {
    /// The cluster and faults that the seed chose, in words.
    pub plan: String,
    /// Empty if the run passed.
    pub violations: Vec<Violation>,
    /// What happened in it.
    pub tally: Tally,
}

/// Runs one seed. The seed also picks a clock schedule's window and NCCU's timeouts.
pub fn run(protocol: Protocol, seed: u64) -> Report {
    World::new(Plan::from_seed(protocol, seed), Box::new(StandIn), None).run()
}

/// Runs one seed as [`run`] does, and gives `trace` a line for each step.
pub fn replay(protocol: Protocol, seed: u64, trace: &mut dyn FnMut(&str)) -> Report {
    World::new(
        Plan::from_seed(protocol, seed),
        Box::new(StandIn),
        Some(trace),
    )
    .run()
}
