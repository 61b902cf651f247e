//! The protocols that a chain can choose from.

use std::time::Duration;

/// How a chain's validators agree. `docs/protocols.md` compares them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protocol {
    /// Pipelined CBFT, in which a view lasts until its blocks are certified or it stalls.
    #[default]
    Cbft,
    /// CBFT in which each view is a fixed window of the wall clock. Only liveness needs good clocks.
    Clock {
        /// The length of a view. It should hold the view's slots at the block interval.
        window: Duration,
    },
    /// LBFT 2.0: proposers apart from validators, who impeach one that fails. Its period is the
    /// block interval, and its timeout the progress timeout.
    Lbft,
    /// NCCU BFT: rounds of prevotes and precommits at each height.
    Nccu(NccuTimeouts),
}

impl Protocol {
    /// `cbft`, `lbft` or `nccu`. The clock schedule is a form of `cbft`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Cbft | Self::Clock { .. } => "cbft",
            Self::Lbft => "lbft",
            Self::Nccu(_) => "nccu",
        }
    }

    pub(crate) fn decides_each_height(self) -> bool {
        matches!(self, Self::Lbft | Self::Nccu(_))
    }
}

/// NCCU's waits in round 0. The default is the paper's 3, 1 and 1 s, growing by half.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NccuTimeouts {
    /// For a proposal, past the block interval.
    pub proposal: Duration,
    /// For more prevotes, once N−f have come that make no quorum.
    pub prevote: Duration,
    /// For more precommits, likewise.
    pub precommit: Duration,
    /// Each round's waits, in percent of the round's before: 101 to 400.
    pub growth_percent: u32,
}

impl Default for NccuTimeouts {
    fn default() -> Self {
        Self {
            proposal: Duration::from_secs(3),
            prevote: Duration::from_secs(1),
            precommit: Duration::from_secs(1),
            growth_percent: 150,
        }
    }
}

impl NccuTimeouts {
    pub(crate) fn all(&self) -> [Duration; 3] {
        [self.proposal, self.prevote, self.precommit]
    }
}
