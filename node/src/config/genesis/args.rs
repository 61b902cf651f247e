//! The flags that set a new chain's rules.

use std::time::{Duration, SystemTime};

use anyhow::{Result, bail, ensure};

use super::{ConsensusParams, Genesis, NccuParams, Protocol, Schedule};

const DEFAULT_EPOCH_LENGTH: u64 = 1_000;
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(1);
/// Room for a view change and a vote, whatever the block interval.
const SHORTEST_DEFAULT_WINDOW: Duration = Duration::from_millis(100);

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
    /// How long a view may go without a new certificate, beyond the block interval [default: 1s; for
    /// lbft the block interval, if that is more]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    pub progress_timeout: Option<Duration>,
    /// Blocks between two elections [default: 1000, or the preset's]
    #[arg(long, value_name = "BLOCKS")]
    pub epoch_length: Option<u64>,
    /// Take the committee size and epoch length of a known network
    #[arg(long)]
    pub preset: Option<Preset>,
    /// The consensus protocol
    #[arg(long, default_value = "cbft", ignore_case = true)]
    pub protocol: Protocol,
    /// What moves CBFT's view on
    #[arg(long, default_value = "qc", ignore_case = true)]
    pub schedule: Schedule,
    /// The length of a view under the clock schedule [default: its slots' intervals, or 100ms if that is more]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    pub window: Option<Duration>,
    /// NCCU's waits for a proposal, for prevotes and for precommits [default: 3s,1s,1s; in a test
    /// network 3, 1 and 1 block intervals, of at least 333ms]
    #[arg(long, value_name = "TIMES", value_parser = parse_nccu_timeouts)]
    pub nccu_timeouts: Option<NccuParams>,
    /// When the chain begins, such as 2030-01-01T00:00:00Z [default: now for lbft and the clock
    /// schedule, and none for the others]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_rfc3339_weak)]
    pub start_time: Option<SystemTime>,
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
        let (is_lbft, has_windows) = (
            self.protocol == Protocol::Lbft,
            self.schedule == Schedule::Clock,
        );
        let timeout = match is_lbft {
            true => DEFAULT_TIMEOUT.max(self.block_interval),
            false => DEFAULT_TIMEOUT,
        };
        let slots = self.block_interval.saturating_mul(self.slots_per_view);
        let window = has_windows.then(|| slots.max(SHORTEST_DEFAULT_WINDOW));
        let nccu = (self.protocol == Protocol::Nccu).then(|| NccuParams::in_units_of(1_000));
        let start = (self.start_time).or((is_lbft || has_windows).then(SystemTime::now));
        let start = start.and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok());
        let consensus = ConsensusParams {
            protocol: self.protocol,
            schedule: self.schedule,
            slots_per_view: self.slots_per_view,
            block_interval_ms: milliseconds(self.block_interval),
            progress_timeout_ms: milliseconds(self.progress_timeout.unwrap_or(timeout)),
            commit_depth: self.commit_depth,
            epoch_length: (self.epoch_length)
                .or(self.preset.map(Preset::epoch_length))
                .unwrap_or(DEFAULT_EPOCH_LENGTH),
            max_block_bytes: 1 << 20,
            start_time_ms: start.map_or(0, milliseconds),
            window_ms: self.window.or(window).map(milliseconds),
            nccu: self.nccu_timeouts.or(nccu),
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

fn parse_nccu_timeouts(text: &str) -> Result<NccuParams> {
    let times: Vec<Duration> = text.split(',').map(parse_duration).collect::<Result<_>>()?;
    let [proposal, prevote, precommit] = times[..] else {
        bail!("give three times, such as 3s,1s,1s");
    };
    Ok(NccuParams {
        proposal_timeout_ms: milliseconds(proposal),
        prevote_timeout_ms: milliseconds(prevote),
        precommit_timeout_ms: milliseconds(precommit),
        ..NccuParams::in_units_of(0)
    })
}

fn milliseconds(time: Duration) -> u64 {
    time.as_millis().try_into().unwrap_or(u64::MAX)
}
