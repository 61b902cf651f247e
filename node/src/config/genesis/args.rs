//! The flags that set a new chain's rules.

use std::time::Duration;

use anyhow::{Result, ensure};

use super::{ConsensusParams, Genesis, Protocol, Schedule};

const DEFAULT_EPOCH_LENGTH: u64 = 1_000;

/// The committee size and epoch length of a known network.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Preset {
    /// 43 validators, epochs of 430 blocks, at most 14 replaced
    Platon,
    /// 25 validators, epochs of 250 blocks, at most 8 replaced
    Alaya,
}

impl Preset {
    /// The size of the committee.
    pub fn validators(self) -> usize {
        match self {
            Self::Platon => 43,
            Self::Alaya => 25,
        }
    }

    /// Blocks in an epoch: one view of ten blocks for each validator.
    pub fn epoch_length(self) -> u64 {
        10 * self.validators() as u64
    }
}

/// A new chain's rules, as `testnet`, `devnet` and `genesis` take them.
#[derive(Clone, Debug, clap::Args)]
#[command(about = None, long_about = None)]
#[non_exhaustive]
pub struct ChainArgs {
    /// The least time between two blocks, such as 0ms, 100ms or 1s
    #[arg(long, value_name = "TIME", default_value = "100ms", value_parser = parse_duration)]
    pub block_interval: Duration,
    /// How long a view may go without a new certificate, beyond the block interval
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = parse_duration)]
    pub progress_timeout: Duration,
    /// Blocks between two elections [default: 1000, or the preset's]
    #[arg(long, value_name = "BLOCKS")]
    pub epoch_length: Option<u64>,
    /// Take the committee size and epoch length of a known network
    #[arg(long)]
    pub preset: Option<Preset>,
    /// The consensus protocol; this release has cbft
    #[arg(long, default_value = "cbft", value_parser = parse_protocol)]
    pub protocol: Protocol,
    /// What moves the view on; this release has qc
    #[arg(long, default_value = "qc", value_parser = parse_schedule)]
    pub schedule: Schedule,
    /// Certified blocks in a chain that commit the first of them: 2 or 3
    #[arg(long, value_name = "BLOCKS", default_value_t = 3)]
    #[arg(value_parser = clap::value_parser!(u8).range(2..=3))]
    pub commit_depth: u8,
    /// Blocks that one proposer sends in a row
    #[arg(long, value_name = "BLOCKS", default_value_t = 10)]
    pub slots_per_view: u32,
    /// What the ledger burns for each started KiB of a transaction
    #[arg(long, value_name = "AMOUNT", default_value_t = 0)]
    pub fee_per_kib: u64,
    /// The application that the chain runs
    #[arg(long, value_name = "NAME", default_value = crate::ledger::NAME)]
    pub application: String,
}

impl ChainArgs {
    /// A genesis with these rules, so far without validators or accounts.
    pub fn genesis(&self, chain_id: &str) -> Genesis {
        let milliseconds = |time: Duration| time.as_millis().try_into().unwrap_or(u64::MAX);
        let consensus = ConsensusParams {
            protocol: self.protocol,
            schedule: self.schedule,
            slots_per_view: self.slots_per_view,
            block_interval_ms: milliseconds(self.block_interval),
            progress_timeout_ms: milliseconds(self.progress_timeout),
            commit_depth: self.commit_depth,
            epoch_length: (self.epoch_length)
                .or(self.preset.map(Preset::epoch_length))
                .unwrap_or(DEFAULT_EPOCH_LENGTH),
            max_block_bytes: 1 << 20,
        };
        let mut genesis = Genesis::new(chain_id, consensus);
        genesis.application.clone_from(&self.application);
        genesis.ledger.fee_per_kib = self.fee_per_kib;
        genesis
    }
}

fn parse_duration(text: &str) -> Result<Duration> {
    let time = humantime::parse_duration(text.trim())?;
    ensure!(
        time.subsec_nanos().is_multiple_of(1_000_000),
        "give a whole number of milliseconds"
    );
    Ok(time)
}

fn parse_protocol(name: &str) -> Result<Protocol> {
    ensure!(
        name.eq_ignore_ascii_case("cbft"),
        "this release does not have that protocol; use cbft"
    );
    Ok(Protocol::Cbft)
}

fn parse_schedule(name: &str) -> Result<Schedule> {
    ensure!(
        name.eq_ignore_ascii_case("qc"),
        "this release does not have that schedule; use qc"
    );
    Ok(Schedule::Qc)
}
