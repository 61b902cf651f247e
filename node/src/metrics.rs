//! The node's Prometheus metrics, and the pace of its latest commits.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant, SystemTime};

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};
use quorate_consensus::{CertifiedBlock, Committee};

use crate::net::Traffic;
use crate::node::{Finality, NodeStatus};

/// The blocks from which the pace is taken.
const RECENT_BLOCKS: usize = 1024;

type Reading = fn(&NodeStatus) -> u64;

const GAUGES: [(&str, &str, Reading); 11] = [
    (
        "committed_height",
        "The last block that is committed and on disk",
        |s| s.committed_height,
    ),
    ("certified_height", "The highest certified block", |s| {
        s.certified_height
    }),
    ("proposed_height", "The highest block held", |s| {
        s.proposed_height
    }),
    ("epoch", "The current epoch", |s| s.epoch),
    ("view", "The current view of the epoch", |s| s.view),
    ("validators", "The size of the committee", |s| {
        s.validators as u64
    }),
    ("is_validator", "1 while this node has a seat", |s| {
        s.seat.is_some().into()
    }),
    ("peers", "Peers connected", |s| s.peers as u64),
    (
        "syncing",
        "1 while the consensus is paused for a download",
        |s| s.syncing.into(),
    ),
    ("ready", "1 while /readyz answers 200", |s| s.ready.into()),
    (
        "mempool_transactions",
        "Transactions that wait for a block",
        |s| s.mempool as u64,
    ),
];
const COUNTERS: [(&str, &str, Reading); 2] = [
    ("view_changes", "Views in which this node timed out", |s| {
        s.view_changes
    }),
    (
        "pairing_checks",
        "BLS checks that the consensus asked for",
        |s| s.pairing_checks,
    ),
];

pub(crate) struct Metrics {
    pub traffic: Traffic,
    pub synced_blocks: Counter,
    pub evidence: Counter,
    pub bls_check: Histogram,
    pub record_sync: Histogram,
    pub commit: Histogram,
    blocks: Counter,
    payload_bytes: Counter,
    finality: Histogram,
    block_interval: Histogram,
    missed_votes: Family<[(&'static str, String); 1], Counter>,
    gauges: [Gauge; GAUGES.len()],
    counters: [Counter; COUNTERS.len()],
    registry: Registry,
    recent: Mutex<Recent>,
}

#[derive(Default)]
struct Recent {
    /// When each block reached the disk, and how long after its proposal.
    blocks: VecDeque<(Instant, Duration)>,
    last_proposed: Option<Duration>,
    committee: Option<Committee>,
}

fn add<M: Metric + Clone>(registry: &mut Registry, name: &str, help: &str, metric: M) -> M {
    registry.register(format!("quorate_{name}"), help, metric.clone());
    metric
}

impl Metrics {
    pub fn new(client: &quorate_aggsvc::Client) -> Self {
        let mut registry = Registry::default();
        let r = &mut registry;
        client.register_metrics(r);
        let (count, seconds) = (Counter::default, || {
            Histogram::new(exponential_buckets(0.00025, 2.0, 18))
        });
        Self {
            traffic: Traffic {
                bytes_received: add(
                    r,
                    "peer_received_bytes",
                    "Bytes of frames from peers",
                    count(),
                ),
                bytes_sent: add(r, "peer_sent_bytes", "Bytes of frames to peers", count()),
                bans: add(
                    r,
                    "peers_dropped",
                    "Peers dropped for breaking the protocol or stalling",
                    count(),
                ),
            },
            blocks: add(r, "blocks", "Blocks committed by the consensus", count()),
            payload_bytes: add(
                r,
                "payload_bytes",
                "Bytes of payload in those blocks",
                count(),
            ),
            synced_blocks: add(r, "synced_blocks", "Blocks committed by full sync", count()),
            evidence: add(r, "evidence", "Double signatures found", count()),
            bls_check: add(
                r,
                "bls_check_seconds",
                "Time for the sidecar or embedded engine to answer",
                seconds(),
            ),
            record_sync: add(
                r,
                "record_sync_seconds",
                "Time to write and sync the signing record",
                seconds(),
            ),
            commit: add(
                r,
                "commit_seconds",
                "Time to write and sync a group of blocks",
                seconds(),
            ),
            finality: add(
                r,
                "finality_seconds",
                "Time from a block's proposal until it is on disk",
                seconds(),
            ),
            block_interval: add(
                r,
                "block_interval_seconds",
                "Time between committed blocks' proposals",
                seconds(),
            ),
            missed_votes: add(
                r,
                "missed_votes",
                "Certificates that lack a validator's vote",
                Family::default(),
            ),
            gauges: GAUGES.map(|(name, help, _)| add(r, name, help, Gauge::default())),
            counters: COUNTERS.map(|(name, help, _)| add(r, name, help, count())),
            registry,
            recent: Mutex::default(),
        }
    }

    /// Counts blocks that the consensus of `committee` has just made durable.
    pub fn finalised(&self, blocks: &[CertifiedBlock], committee: &Committee) {
        let (now, wall) = (
            Instant::now(),
            SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
        );
        let mut recent = crate::lock(&self.recent);
        let mut missed = vec![blocks.len() as u64; committee.size()];
        for CertifiedBlock { block, qc } in blocks {
            let proposed = Duration::from_micros(block.header().timestamp_micros);
            let finality = wall.saturating_sub(proposed);
            self.blocks.inc();
            self.payload_bytes.inc_by(block.payload().len() as u64);
            self.finality.observe(finality.as_secs_f64());
            if let Some(previous) = recent.last_proposed.replace(proposed) {
                self.block_interval
                    .observe(proposed.saturating_sub(previous).as_secs_f64());
            }
            if recent.blocks.len() == RECENT_BLOCKS {
                recent.blocks.pop_front();
            }
            recent.blocks.push_back((now, finality));
            for seat in qc.signers.seats() {
                if let Some(count) = missed.get_mut(seat as usize) {
                    *count -= 1;
                }
            }
        }

        let label =
            |member: &quorate_consensus::Member| [("validator", member.identity.to_string())];
        if let Some(before) = recent
            .committee
            .replace(committee.clone())
            .filter(|before| before != committee)
        {
            for left in before
                .members()
                .iter()
                .filter(|member| committee.seat_of(&member.identity).is_none())
            {
                self.missed_votes.remove(&label(left));
            }
        }
        for (member, count) in committee
            .members()
            .iter()
            .zip(missed)
            .filter(|(_, count)| *count > 0)
        {
            self.missed_votes
                .get_or_create(&label(member))
                .inc_by(count);
        }
    }

    /// Blocks per second and finality, over the latest blocks.
    pub fn pace(&self) -> (Option<f64>, Option<Finality>) {
        let blocks = crate::lock(&self.recent).blocks.clone();
        let (Some((first, _)), Some((last, _))) = (blocks.front(), blocks.back()) else {
            return (None, None);
        };
        let later = blocks.iter().filter(|(at, _)| at > first).count();
        let rate = (later > 0).then(|| later as f64 / (*last - *first).as_secs_f64());
        let mut times: Vec<_> = blocks.iter().map(|(_, finality)| *finality).collect();
        times.sort_unstable();
        let percentile =
            |percent: usize| times[times.len() * percent / 100].as_micros() as f64 / 1000.0;
        (
            rate,
            Some(Finality {
                p50: percentile(50),
                p99: percentile(99),
            }),
        )
    }

    /// Every metric, in the OpenMetrics text format.
    pub fn render(&self, status: &NodeStatus) -> Result<String, std::fmt::Error> {
        for (gauge, (_, _, read)) in self.gauges.iter().zip(GAUGES) {
            gauge.set(read(status) as i64);
        }
        for (counter, (_, _, read)) in self.counters.iter().zip(COUNTERS) {
            counter.inner().fetch_max(read(status), Ordering::Relaxed);
        }
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &self.registry)?;
        Ok(text)
    }
}
