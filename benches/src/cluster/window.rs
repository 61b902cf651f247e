//! Watches a running cluster for a while.

use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, ensure};
use quorate_proto::node::v1::StreamCommitsRequest;

use super::Cluster;

/// How long a cluster runs before it is watched.
pub const WARM_UP: Duration = Duration::from_secs(2);

/// What a cluster did in one window. Costs are per block and per running validator.
#[derive(Clone, Default)]
pub struct Figures {
    pub blocks_per_second: f64,
    pub transactions_per_second: f64,
    /// From a block's proposal until a client of node 0 has it.
    pub finality_p50_ms: f64,
    pub finality_p99_ms: f64,
    pub longest_gap_ms: Option<f64>,
    pub cpu_ms: Option<f64>,
    pub sent_messages: Option<f64>,
    pub sent_bytes: Option<f64>,
    pub pairing_checks: Option<f64>,
    pub backend: Option<String>,
}

/// One node's running totals.
struct Totals {
    blocks: f64,
    sent_messages: f64,
    sent_bytes: f64,
    pairing_checks: f64,
}

impl Cluster {
    pub async fn watch(&self, window: Duration) -> Result<Figures> {
        let before = self.totals()?;
        let request = StreamCommitsRequest {
            from_height: None,
            omit_transactions: true,
        };
        let mut api = self.api(0).await?;
        let mut commits = api.stream_commits(request).await?.into_inner();
        let (start, cpu_before) = (Instant::now(), self.cpu_seconds());
        let (mut finalities, mut transactions) = (Vec::new(), 0);
        let (mut latest, mut longest_gap) = (start, Duration::ZERO);
        let end = (start + window).into();
        while let Ok(block) = tokio::time::timeout_at(end, commits.message()).await {
            let block = block?.context("node 0 stopped")?;
            let proposed = SystemTime::UNIX_EPOCH + Duration::from_micros(block.timestamp_micros);
            finalities.push(proposed.elapsed().unwrap_or_default());
            transactions += u64::from(block.transaction_count);
            longest_gap = longest_gap.max(latest.elapsed());
            latest = Instant::now();
        }
        let (seconds, cpu_after) = (start.elapsed().as_secs_f64(), self.cpu_seconds());
        ensure!(!finalities.is_empty(), "nothing committed in {window:?}");
        let after = self.totals()?;

        let grown = |read: fn(&Totals) -> f64| {
            let growth = |(after, before)| read(after) - read(before);
            after.iter().zip(&before).map(growth).sum::<f64>()
        };
        let per_block = |read| Some(grown(read) / grown(|totals| totals.blocks));
        finalities.sort_unstable();
        let blocks = finalities.len();
        let milliseconds = |time: Duration| time.as_secs_f64() * 1e3;
        let cpu = cpu_after.zip(cpu_before).map(|(end, start)| end - start);
        Ok(Figures {
            blocks_per_second: blocks as f64 / seconds,
            transactions_per_second: transactions as f64 / seconds,
            finality_p50_ms: milliseconds(finalities[blocks / 2]),
            finality_p99_ms: milliseconds(finalities[blocks * 99 / 100]),
            longest_gap_ms: Some(milliseconds(
                longest_gap.max(window.saturating_sub(latest - start)),
            )),
            cpu_ms: cpu.map(|cpu| cpu * 1e3 / (blocks * after.len()) as f64),
            sent_messages: per_block(|totals| totals.sent_messages),
            sent_bytes: per_block(|totals| totals.sent_bytes),
            pairing_checks: per_block(|totals| totals.pairing_checks),
            backend: self.status(0)?.backend,
        })
    }

    fn totals(&self) -> Result<Vec<Totals>> {
        let read = |node| {
            let status = self.status(node)?;
            if self.sidecar.is_some() {
                let route = &status.aggsvc;
                ensure!(route != "embedded", "node {node} has left the sidecar");
            }
            Ok(Totals {
                blocks: status.committed_height as f64,
                sent_messages: self.metric(node, "quorate_consensus_sent_messages_total")?,
                sent_bytes: self.metric(node, "quorate_peer_sent_bytes_total")?,
                pairing_checks: status.pairing_checks as f64,
            })
        };
        self.running().map(read).collect()
    }
}
