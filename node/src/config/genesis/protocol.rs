//! The consensus rules in a genesis.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use quorate_consensus::{Config, Hash, NccuTimeouts};
use serde::{Deserialize, Serialize};

use super::check::within;

const HOUR_MS: u64 = 3_600_000;
/// The start of the year 3000.
const LAST_START_MS: u64 = 32_503_680_000_000;

/// The consensus rules of a chain.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ConsensusParams {
    /// The protocol.
    pub protocol: Protocol,
    /// What moves CBFT's view on.
    pub schedule: Schedule,
    /// Blocks that one CBFT proposer sends in a row. Under LBFT and NCCU, about the blocks to one seed.
    pub slots_per_view: u32,
    /// The least time between two proposals: LBFT's period.
    pub block_interval_ms: u64,
    /// How long a view may go without a new certificate, beyond the block interval: LBFT's timeout.
    pub progress_timeout_ms: u64,
    /// Certified blocks in a chain that commit the first of them under CBFT: 2 or 3.
    pub commit_depth: u8,
    /// Blocks in an epoch, which is also LBFT's term.
    pub epoch_length: u64,
    /// The largest payload of a block.
    pub max_block_bytes: u32,
    /// When the chain began, since 1970. Only LBFT and the clock schedule read it.
    #[serde(default)]
    pub start_time_ms: u64,
    /// The length of a view, under the clock schedule alone.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub window_ms: Option<u64>,
    /// The waits of NCCU, under that protocol alone.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub nccu: Option<NccuParams>,
}

/// A consensus protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Protocol {
    /// Concurrent BFT, which pipelines its blocks
    Cbft,
    /// LBFT 2.0, whose validators impeach a proposer that fails
    Lbft,
    /// NCCU BFT, with rounds of prevotes and precommits
    Nccu,
}

/// What moves CBFT's view on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Schedule {
    /// The certificate of a view's last block, or a stall
    Qc,
    /// The end of a fixed window of the wall clock
    Clock,
}

/// NCCU's waits in round 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct NccuParams {
    /// For a proposal, beyond the block interval.
    pub proposal_timeout_ms: u64,
    /// For more prevotes, once those in hand make no quorum.
    pub prevote_timeout_ms: u64,
    /// For more precommits, likewise.
    pub precommit_timeout_ms: u64,
    /// Each round's waits, in percent of the round's before.
    pub growth_percent: u32,
}

impl NccuParams {
    /// The paper's proportions: 3, 1 and 1 units, growing by half.
    pub(crate) fn in_units_of(milliseconds: u64) -> Self {
        Self {
            proposal_timeout_ms: milliseconds.saturating_mul(3),
            prevote_timeout_ms: milliseconds,
            precommit_timeout_ms: milliseconds,
            growth_percent: 150,
        }
    }

    fn check(&self) -> Result<()> {
        within(
            "proposal_timeout_ms",
            self.proposal_timeout_ms,
            10..=3 * HOUR_MS,
        )?;
        within("prevote_timeout_ms", self.prevote_timeout_ms, 1..=HOUR_MS)?;
        within(
            "precommit_timeout_ms",
            self.precommit_timeout_ms,
            1..=HOUR_MS,
        )?;
        within("growth_percent", self.growth_percent, 101..=400)
    }
}

impl ConsensusParams {
    pub(super) fn check(&self) -> Result<()> {
        within("slots_per_view", self.slots_per_view, 1..=100)?;
        within("block_interval_ms", self.block_interval_ms, 0..=HOUR_MS)?;
        within(
            "progress_timeout_ms",
            self.progress_timeout_ms,
            10..=HOUR_MS,
        )?;
        within("commit_depth", self.commit_depth, 2..=3)?;
        within("epoch_length", self.epoch_length, 1..=1 << 40)?;
        within("max_block_bytes", self.max_block_bytes, 128 << 10..=4 << 20)?;
        within("start_time_ms", self.start_time_ms, 0..=LAST_START_MS)?;

        let has_windows = self.schedule == Schedule::Clock;
        ensure!(
            !has_windows || self.protocol == Protocol::Cbft,
            "the clock schedule is for the protocol cbft alone"
        );
        ensure!(
            self.window_ms.is_some() == has_windows,
            "window_ms must be set under the clock schedule, and only then"
        );
        ensure!(
            self.nccu.is_some() == (self.protocol == Protocol::Nccu),
            "nccu, with its timeouts, must be set under that protocol, and only then"
        );
        if let Some(window) = self.window_ms {
            let slots = self.block_interval_ms * u64::from(self.slots_per_view);
            within("window_ms", window, slots.max(10)..=24 * HOUR_MS)
                .context("a window must hold a view's slots at the block interval")?;
        }
        self.nccu
            .as_ref()
            .map_or(Ok(()), NccuParams::check)
            .context("nccu")
    }

    pub(super) fn config(&self, genesis: Hash) -> Config {
        let time = Duration::from_millis;
        let mut config = Config::new(genesis);
        config.genesis_time = time(self.start_time_ms);
        config.slots = self.slots_per_view.into();
        config.commit_depth = self.commit_depth;
        config.block_interval = time(self.block_interval_ms);
        config.progress_timeout = time(self.progress_timeout_ms);
        config.protocol = match (self.protocol, self.window_ms) {
            (Protocol::Cbft, None) => quorate_consensus::Protocol::Cbft,
            (Protocol::Cbft, Some(window)) => quorate_consensus::Protocol::Clock {
                window: time(window),
            },
            (Protocol::Lbft, _) => quorate_consensus::Protocol::Lbft,
            (Protocol::Nccu, _) => {
                let mut timeouts = NccuTimeouts::default();
                if let Some(nccu) = self.nccu {
                    timeouts.proposal = time(nccu.proposal_timeout_ms);
                    timeouts.prevote = time(nccu.prevote_timeout_ms);
                    timeouts.precommit = time(nccu.precommit_timeout_ms);
                    timeouts.growth_percent = nccu.growth_percent;
                }
                quorate_consensus::Protocol::Nccu(timeouts)
            }
        };
        config
    }
}
