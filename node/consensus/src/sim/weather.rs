//! The conditions that nodes run in. Times are in microseconds, and chances in percent.

use super::figures::Links;
use super::rng::Rng;

/// The least and the most that something takes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Span(pub u64, pub u64);

impl Span {
    pub(super) fn sample(self, rng: &mut Rng) -> u64 {
        rng.between(self.0, self.1)
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Weather {
    /// Added to every message's delay. Messages overtake each other within it.
    pub delay: Span,
    /// The fixed delays between nodes.
    pub links: Option<Links>,
    /// The time that each message keeps its sender's uplink busy.
    pub per_message: u64,
    /// The chance that a message, a write or an answer takes up to [`Self::LONG`] more.
    pub stragglers: u64,
    pub loss: u64,
    pub duplication: u64,
    pub disk: Span,
    pub sidecar: Span,
    pub application: Span,
    /// The chances, at each upheaval, of a new partition, a crash and a sidecar's outage.
    pub partitions: u64,
    pub crashes: u64,
    pub outages: u64,
}

impl Weather {
    pub(super) const LONG: u64 = 3_000_000;

    /// Everything arrives well within a timeout.
    pub(super) fn calm() -> Self {
        let local = Span(100, 5_000);
        Self {
            delay: Span(10_000, 60_000),
            disk: local,
            sidecar: local,
            application: local,
            ..Self::default()
        }
    }

    /// Each fault is absent from about half of the storms, so that it does not mask the others.
    pub(super) fn storm(rng: &mut Rng) -> Self {
        let local = |rng: &mut Rng| Span(0, rng.pick(&[100, 5_000, 5_000, 50_000, 300_000]));
        Self {
            delay: Span(
                rng.pick(&[0, 20_000]),
                rng.pick(&[40_000, 100_000, 300_000, 900_000]),
            ),
            links: None,
            per_message: 0,
            stragglers: rng.pick(&[0, 0, 1, 5, 20]),
            loss: rng.pick(&[0, 0, 0, 2, 10, 30]),
            duplication: rng.pick(&[0, 0, 5, 20]),
            disk: local(rng),
            sidecar: local(rng),
            application: local(rng),
            partitions: rng.pick(&[0, 0, 20, 60]),
            crashes: rng.pick(&[0, 0, 15, 50]),
            outages: rng.pick(&[0, 0, 20]),
        }
    }

    pub(super) fn lag(&self, rng: &mut Rng, span: Span) -> u64 {
        span.sample(rng)
            + if rng.chance(self.stragglers) {
                rng.between(0, Self::LONG)
            } else {
                0
            }
    }
}
