//! The settings of a chain, and the point from which a node starts.

use std::time::Duration;

use crate::cbft::rules::Rules;
use crate::heights::round::{height_of, number_of};
use crate::{CommitProof, Committee, Hash, Header, Protocol};

const MAX_SLOTS: u64 = 256;
const MAX_PERIOD: Duration = Duration::from_secs(24 * 3600);

/// The settings of a chain. Every node of a chain has the same.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The genesis hash. It is in every signed message, and is the parent of block 1.
    pub genesis: Hash,
    /// When the chain began, since 1970. Clock windows count from it, and so does the timestamp of
    /// an impeachment at height 1.
    pub genesis_time: Duration,
    /// By default CBFT.
    pub protocol: Protocol,
    /// The blocks of a view: 1 to 256, by default 10. Under LBFT and NCCU, about the blocks to one seed.
    pub slots: u64,
    /// The certified blocks in a row that commit the first of them: 2, or by default 3. Only CBFT has this.
    pub commit_depth: u8,
    /// The time between proposals, by default 100 ms. It may be zero.
    pub block_interval: Duration,
    /// How long past the block interval a view may go with no new QC, by default 1 s. It is also
    /// LBFT's timeout, and under every protocol four periods of the heartbeat.
    pub progress_timeout: Duration,
    #[cfg(test)]
    pub(crate) weakened: Option<crate::cbft::rules::Rule>,
    /// Whether the protocol runs as its paper has it, and so can fork.
    #[cfg(test)]
    pub(crate) published: bool,
}

/// A setting that is out of range.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{setting} must be {allowed}")]
pub struct ConfigError {
    setting: &'static str,
    allowed: &'static str,
}

impl Config {
    /// The default settings, for the chain with this genesis hash.
    pub fn new(genesis: Hash) -> Self {
        Self {
            genesis,
            genesis_time: Duration::ZERO,
            protocol: Protocol::Cbft,
            slots: 10,
            commit_depth: 3,
            block_interval: Duration::from_millis(100),
            progress_timeout: Duration::from_secs(1),
            #[cfg(test)]
            weakened: None,
            #[cfg(test)]
            published: false,
        }
    }

    /// Checks that every setting is in range.
    pub fn validate(&self) -> Result<(), ConfigError> {
        let timeouts = Duration::from_millis(1)..=MAX_PERIOD;
        let (setting, allowed) = if !(1..=MAX_SLOTS).contains(&self.slots) {
            ("slots", "from 1 to 256")
        } else if !(2..=3).contains(&self.commit_depth) {
            ("commit_depth", "2 or 3")
        } else if self.block_interval > MAX_PERIOD {
            ("block_interval", "at most 24 hours")
        } else if !timeouts.contains(&self.progress_timeout) {
            ("progress_timeout", "from 1 ms to 24 hours")
        } else if self.genesis_time.as_micros() > i64::MAX as u128 {
            ("genesis_time", "below 2^63 microseconds")
        } else {
            match self.protocol {
                Protocol::Clock { window } if !timeouts.contains(&window) => {
                    ("the clock window", "from 1 ms to 24 hours")
                }
                Protocol::Nccu(nccu) if !nccu.all().iter().all(|time| timeouts.contains(time)) => {
                    ("each NCCU timeout", "from 1 ms to 24 hours")
                }
                Protocol::Nccu(nccu) if !(101..=400).contains(&nccu.growth_percent) => {
                    ("the growth of NCCU's timeouts", "from 101 to 400 percent")
                }
                _ => return Ok(()),
            }
        };
        Err(ConfigError { setting, allowed })
    }

    /// The view of a [`Header::round`] or, under LBFT and NCCU, its round within its height.
    pub fn view_of(&self, round: u64) -> u64 {
        match self.protocol.decides_each_height() {
            true => number_of(round),
            false => self.rules().view_of(round),
        }
    }

    /// Whether votes of this round can be for this block.
    pub(crate) fn may_certify(&self, round: u64, header: &Header) -> bool {
        match self.protocol.decides_each_height() {
            true => round >= header.round && height_of(round) == header.height,
            false => round == header.round,
        }
    }

    pub(crate) fn is_published(&self) -> bool {
        #[cfg(test)]
        return self.published;
        #[cfg(not(test))]
        false
    }

    pub(crate) fn rules(&self) -> Rules {
        Rules {
            slots: self.slots,
            commit_depth: self.commit_depth.into(),
            #[cfg(test)]
            weakened: self.weakened,
        }
    }

    pub(crate) fn heartbeat_period(&self) -> Duration {
        self.progress_timeout / 4
    }
}

/// The last block that a node has durably committed.
#[derive(Clone, Debug)]
pub struct Anchor {
    /// The committee of that block's epoch. If the block ends its epoch, the core takes the next
    /// committee from the block and does not read this.
    pub committee: Committee,
    /// The proof whose subject is that block, or `None` at genesis.
    pub proof: Option<CommitProof>,
}

impl Anchor {
    /// The epoch of the next block, and its committee.
    pub(crate) fn sitting(&self) -> (u64, Committee) {
        let header = self.proof.as_ref().map(|proof| &proof.subject.header);
        let next = header.and_then(Header::next_committee);
        let epoch = header.map_or(0, |header| header.epoch + u64::from(next.is_some()));
        (epoch, next.unwrap_or(&self.committee).clone())
    }
}
