//! What a node measures about itself, for Prometheus and for the status page.

mod attendance;
mod history;
mod messages;
mod readings;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant, SystemTime};

use anyhow::Result;
use prometheus_client::encoding::text::{encode, encode_registry};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};
use quorate_consensus::{CertifiedBlock, Committee, Config, Protocol};

use self::attendance::Attendance;
pub(crate) use self::attendance::{Presence, proposers_in_reach, roll_call};
use self::history::History;
pub(crate) use self::history::{BlockSummary, Series};
pub(crate) use self::messages::Activity;
use self::messages::Messages;
use crate::net::Traffic;
use crate::node::NodeHandle;

pub(crate) struct Metrics {
    pub traffic: Traffic,
    pub messages: Messages,
    pub evidence: Counter,
    pub record_sync: Histogram,
    pub commit: Histogram,
    bls_check: Histogram,
    /// The number and the microseconds of the BLS checks since the last commit. They are atomic so
    /// that an answer never waits for a reader of the history.
    fresh_checks: [AtomicU64; 2],
    blocks: Counter,
    synced_blocks: Counter,
    impeachments: Counter,
    transactions: Counter,
    payload_bytes: Counter,
    finality: Histogram,
    block_interval: Histogram,
    registry: Registry,
    history: Mutex<History>,
    attendance: Mutex<Attendance>,
}

fn add<M: Metric + Clone>(registry: &mut Registry, name: &str, help: &str, metric: M) -> M {
    registry.register(format!("quorate_{name}"), help, metric.clone());
    metric
}

fn counter(registry: &mut Registry, name: &str, help: &str) -> Counter {
    add(registry, name, help, Counter::default())
}

/// From 250 µs to 33 s.
fn timer(registry: &mut Registry, name: &str, help: &str) -> Histogram {
    let histogram = Histogram::new(exponential_buckets(0.00025, 2.0, 18));
    add(registry, &format!("{name}_seconds"), help, histogram)
}

impl Metrics {
    pub fn new(client: &quorate_aggsvc::Client, config: &Config) -> Self {
        let mut registry = Registry::default();
        let r = &mut registry;
        client.register_metrics(r);
        let (now, interval) = (Instant::now(), config.block_interval);
        Self {
            traffic: Traffic {
                bytes_received: counter(r, "peer_received_bytes", "Bytes of frames from peers"),
                bytes_sent: counter(r, "peer_sent_bytes", "Bytes of frames to peers"),
                bans: counter(r, "peers_dropped", "Peers dropped for a fault"),
            },
            messages: Messages::new(r),
            blocks: counter(r, "blocks", "Blocks committed by the consensus"),
            transactions: counter(r, "transactions", "Transactions in those blocks"),
            payload_bytes: counter(r, "payload_bytes", "Bytes of payload in those blocks"),
            impeachments: counter(r, "impeachments", "Impeach blocks among them"),
            synced_blocks: counter(r, "synced_blocks", "Blocks committed by sync"),
            evidence: counter(r, "evidence", "Double signatures found"),
            bls_check: timer(r, "bls_check", "Time for a BLS check to be answered"),
            record_sync: timer(r, "record_sync", "Time to sync the signing record"),
            commit: timer(r, "commit", "Time to write and sync a group of blocks"),
            finality: timer(r, "finality", "Time from a proposal until it is on disk"),
            block_interval: timer(r, "block_interval", "Time between blocks' proposals"),
            fresh_checks: Default::default(),
            registry,
            history: Mutex::new(History::new(now, interval, patience(config))),
            attendance: Mutex::new(Attendance::new(interval)),
        }
    }

    /// Counts a BLS check of the consensus.
    pub fn checked(&self, took: Duration) {
        self.bls_check.observe(took.as_secs_f64());
        let [count, micros] = &self.fresh_checks;
        count.fetch_add(1, Relaxed);
        micros.fetch_add(took.as_micros() as u64, Relaxed);
    }

    /// Counts blocks that the consensus of `committee` has just made durable.
    pub fn finalised(&self, blocks: &[CertifiedBlock], committee: &Committee) {
        let now = Instant::now();
        let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        for certified in blocks {
            let mut block = BlockSummary::of(certified);
            let proposed = Duration::from_micros(block.timestamp_micros);
            let mut finality = wall.saturating_sub(proposed);
            if block.impeachment {
                // Nobody proposed it: its time follows from its parent's, which may be long past.
                finality = finality.min(self.history().idle_for());
                self.impeachments.inc();
            }
            block.finality_ms = Some(milliseconds(finality));
            self.blocks.inc();
            self.transactions.inc_by(block.transactions as u64);
            self.payload_bytes.inc_by(block.bytes as u64);
            self.finality.observe(finality.as_secs_f64());

            let mut history = self.history();
            if let Some(parent) = history.latest_blocks().next() {
                let micros = (block.timestamp_micros).saturating_sub(parent.timestamp_micros);
                self.block_interval.observe(micros as f64 / 1e6);
            }
            history.add_block(now, block);
        }
        let [count, micros] = self.fresh_checks.each_ref().map(|n| n.swap(0, Relaxed));
        (self.history()).add_checks(now, count, Duration::from_micros(micros));
        let certificates = blocks.iter().map(|certified| &certified.qc.signers);
        crate::lock(&self.attendance).record(now, committee, certificates);
    }

    /// Counts downloaded blocks. They are old, so they say nothing of the pace or of who is voting.
    pub fn synced(&self, blocks: &[CertifiedBlock]) {
        self.synced_blocks.inc_by(blocks.len() as u64);
        let latest = &blocks[blocks.len().saturating_sub(history::LISTED_BLOCKS)..];
        let latest: Vec<_> = latest.iter().map(BlockSummary::of).collect();
        let (now, mut history) = (Instant::now(), self.history());
        for block in latest {
            history.add_block(now, block);
        }
        drop(history);
        crate::lock(&self.attendance).skip_ahead();
    }

    pub fn history(&self) -> MutexGuard<'_, History> {
        crate::lock(&self.history)
    }
}

/// Every metric, in the OpenMetrics text format.
pub(crate) fn render(node: &NodeHandle) -> Result<String> {
    let mut text = String::new();
    encode_registry(&mut text, &readings::take(node)?)?;
    encode(&mut text, &node.0.metrics.registry)?;
    Ok(text)
}

/// How long a healthy chain may go without a commit: two dead proposers in a row, and then the
/// pipeline filling again.
fn patience(config: &Config) -> Duration {
    let lost_turn = match config.protocol {
        Protocol::Clock { window } => window,
        Protocol::Nccu(timeouts) => timeouts.proposal + timeouts.prevote + timeouts.precommit,
        _ => config.progress_timeout,
    };
    Duration::from_secs(5) + 2 * lost_turn + 5 * config.block_interval
}

fn milliseconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1000.0
}
