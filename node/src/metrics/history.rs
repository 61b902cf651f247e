//! The latest commits: a list of blocks, their pace, and series for charts. All of fixed size.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use quorate_consensus::{CertifiedBlock, Hash};
use serde::{Serialize, Serializer};

use super::milliseconds;
use crate::host::payload;
use crate::node::Finality;

pub(super) const LISTED_BLOCKS: usize = 32;
/// The blocks from which the pace is taken.
const PACE_BLOCKS: usize = 1024;
const CHART_POINTS: u64 = 120;
/// A point of a chart covers this many block intervals, and at least a second.
const INTERVALS_PER_POINT: u32 = 10;

#[derive(Clone, Serialize)]
pub(crate) struct BlockSummary {
    pub height: u64,
    #[serde(serialize_with = "as_text")]
    pub hash: Hash,
    pub epoch: u64,
    pub proposer: u32,
    pub impeachment: bool,
    pub timestamp_micros: u64,
    pub ends_epoch: bool,
    pub signers: usize,
    pub transactions: usize,
    pub bytes: usize,
    /// Unknown for a block that was downloaded.
    pub finality_ms: Option<f64>,
}

fn as_text<S: Serializer>(hash: &Hash, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(hash)
}

impl BlockSummary {
    pub fn of(CertifiedBlock { block, qc }: &CertifiedBlock) -> Self {
        let header = block.header();
        Self {
            height: header.height,
            hash: block.hash(),
            epoch: header.epoch,
            proposer: header.proposer,
            impeachment: header.impeachment,
            timestamp_micros: header.timestamp_micros,
            ends_epoch: header.next_committee().is_some(),
            signers: qc.signers.seats().count(),
            transactions: payload::split(block.payload()).map_or(0, |list| list.len()),
            bytes: block.payload().len(),
            finality_ms: None,
        }
    }
}

/// Equal steps of time, oldest first, up to the last that is over. A mean of nothing is `None`.
#[derive(Debug, Default, PartialEq, Serialize)]
pub(crate) struct Series {
    step_ms: f64,
    blocks_per_second: Vec<f64>,
    transactions_per_second: Vec<f64>,
    finality_ms: Vec<Option<f64>>,
    check_ms: Vec<Option<f64>>,
}

/// The sums of one step.
#[derive(Clone, Copy, Default)]
struct Step {
    number: u64,
    blocks: u64,
    transactions: u64,
    finality_ms: f64,
    checks: u64,
    check_ms: f64,
}

pub(crate) struct History {
    started: Instant,
    last_commit: Instant,
    /// How long a healthy chain can go without a commit.
    patience: Duration,
    step: Duration,
    listed: VecDeque<BlockSummary>,
    /// When each block reached the disk, and how many milliseconds after its proposal.
    pace: VecDeque<(Instant, f64)>,
    /// Only those in which something happened.
    steps: VecDeque<Step>,
}

pub(super) fn push_within<T>(list: &mut VecDeque<T>, limit: usize, item: T) {
    if list.len() == limit {
        list.pop_front();
    }
    list.push_back(item);
}

impl History {
    pub(super) fn new(now: Instant, block_interval: Duration, patience: Duration) -> Self {
        Self {
            started: now,
            last_commit: now,
            patience,
            step: Duration::from_secs(1).max(INTERVALS_PER_POINT * block_interval),
            listed: VecDeque::new(),
            pace: VecDeque::new(),
            steps: VecDeque::new(),
        }
    }

    pub(super) fn add_block(&mut self, now: Instant, block: BlockSummary) {
        self.last_commit = now;
        if let Some(finality_ms) = block.finality_ms {
            push_within(&mut self.pace, PACE_BLOCKS, (now, finality_ms));
            let step = self.step_at(now);
            step.blocks += 1;
            step.transactions += block.transactions as u64;
            step.finality_ms += finality_ms;
        }
        push_within(&mut self.listed, LISTED_BLOCKS, block);
    }

    pub(super) fn add_checks(&mut self, now: Instant, count: u64, took: Duration) {
        let step = self.step_at(now);
        step.checks += count;
        step.check_ms += milliseconds(took);
    }

    /// Newest first.
    pub fn latest_blocks(&self) -> impl Iterator<Item = &BlockSummary> {
        self.listed.iter().rev()
    }

    pub fn uptime(&self) -> Duration {
        self.started.elapsed()
    }

    /// The time since the last commit, or else since the start.
    pub fn idle_for(&self) -> Duration {
        self.last_commit.elapsed()
    }

    pub fn is_stalled(&self) -> bool {
        self.idle_for() > self.patience
    }

    /// Blocks per second and finality, over the latest blocks.
    pub fn pace(&self) -> (Option<f64>, Option<Finality>) {
        let (Some((first, _)), Some((last, _))) = (self.pace.front(), self.pace.back()) else {
            return (None, None);
        };
        let later = self.pace.iter().filter(|(at, _)| at > first).count();
        let rate = (later > 0).then(|| later as f64 / (*last - *first).as_secs_f64());
        let mut times: Vec<_> = self.pace.iter().map(|(_, finality)| *finality).collect();
        let mut percentile = |percent: usize| {
            let rank = times.len() * percent / 100;
            *times.select_nth_unstable_by(rank, f64::total_cmp).1
        };
        let (p50, p99) = (percentile(50), percentile(99));
        (rate, Some(Finality { p50, p99 }))
    }

    pub fn series(&self, now: Instant) -> Series {
        let end = self.step_number(now);
        let numbers = end.saturating_sub(CHART_POINTS)..end;
        let mut known = (self.steps.iter())
            .filter(|step| numbers.contains(&step.number))
            .peekable();
        let rounded = |value: f64| (value * 100.0).round() / 100.0;
        let rate = |count: u64| rounded(count as f64 / self.step.as_secs_f64());
        let mean = |sum: f64, count: u64| (count > 0).then(|| rounded(sum / count as f64));
        let mut series = Series {
            step_ms: milliseconds(self.step),
            ..Series::default()
        };
        for number in numbers.clone() {
            let step = known.next_if(|step| step.number == number);
            let step = step.copied().unwrap_or_default();
            series.blocks_per_second.push(rate(step.blocks));
            series.transactions_per_second.push(rate(step.transactions));
            series.finality_ms.push(mean(step.finality_ms, step.blocks));
            series.check_ms.push(mean(step.check_ms, step.checks));
        }
        series
    }

    fn step_number(&self, now: Instant) -> u64 {
        ((now - self.started).as_nanos() / self.step.as_nanos()) as u64
    }

    fn step_at(&mut self, now: Instant) -> &mut Step {
        let number = self.step_number(now);
        if self.steps.back().is_none_or(|last| last.number < number) {
            let step = Step {
                number,
                ..Step::default()
            };
            push_within(&mut self.steps, CHART_POINTS as usize + 1, step);
        }
        let last = self.steps.len() - 1;
        &mut self.steps[last]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    fn block(height: u64, finality_ms: Option<f64>) -> BlockSummary {
        BlockSummary {
            height,
            hash: Hash([0; 32]),
            epoch: 0,
            proposer: 0,
            impeachment: false,
            timestamp_micros: 0,
            ends_epoch: false,
            signers: 3,
            transactions: 5,
            bytes: 100,
            finality_ms,
        }
    }

    #[test]
    fn a_series_shows_a_stall_as_a_gap_and_leaves_out_downloads_and_the_open_step() {
        let start = Instant::now();
        let mut history = History::new(start, SECOND / 5, SECOND);
        history.add_block(start, block(1, Some(10.0)));
        history.add_block(start + SECOND, block(2, Some(30.0)));
        history.add_checks(start + SECOND, 4, Duration::from_millis(6));
        history.add_block(start + 3 * SECOND, block(3, None));
        history.add_block(start + 4 * SECOND, block(4, Some(50.0)));
        history.add_block(start + 6 * SECOND, block(5, Some(70.0)));
        let expected = Series {
            step_ms: 2000.0,
            blocks_per_second: vec![1.0, 0.0, 0.5],
            transactions_per_second: vec![5.0, 0.0, 2.5],
            finality_ms: vec![Some(20.0), None, Some(50.0)],
            check_ms: vec![Some(1.5), None, None],
        };
        assert_eq!(history.series(start + 7 * SECOND), expected);
    }

    #[test]
    fn a_long_run_keeps_only_the_latest() {
        let start = Instant::now();
        let mut history = History::new(start, Duration::ZERO, SECOND);
        for height in 0..3000 {
            let finality_ms = Some(f64::from(height));
            history.add_block(start + height * SECOND, block(height.into(), finality_ms));
        }
        let heights = history.latest_blocks().map(|block| block.height);
        assert!(heights.eq((2968..3000).rev()));
        let (rate, finality) = history.pace();
        assert_eq!((rate, finality.unwrap().p50), (Some(1.0), 2488.0));
        let series = history.series(start + 2999 * SECOND);
        assert_eq!(series.blocks_per_second, [1.0; CHART_POINTS as usize]);
        assert_eq!(history.steps.len() as u64, CHART_POINTS + 1);
    }
}
