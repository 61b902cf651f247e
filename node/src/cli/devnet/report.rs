//! What a devnet prints. With `--json`, standard output holds only JSON, one object a line.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::cluster::Cluster;
use crate::NodeStatus;

/// How often progress is shown where it cannot be overwritten.
const LINE_PERIOD: Duration = Duration::from_millis(500);
const LISTED_NODES: usize = 8;

pub(super) struct Report {
    json: bool,
    live: bool,
    next_line: Instant,
}

impl Report {
    pub fn new(json: bool) -> Self {
        Self {
            json,
            live: !json && io::stdout().is_terminal(),
            next_line: Instant::now(),
        }
    }

    /// Says where everything listens. A run that ends by itself keeps its JSON for the summary.
    pub fn started(&self, cluster: &Cluster, endless: bool) {
        let testnet = &cluster.testnet;
        let (validators, count) = (testnet.genesis.validators.len(), testnet.nodes.len());
        let others = if count > validators {
            format!(" and {} other nodes", count - validators)
        } else {
            String::new()
        };
        self.say(&format!(
            "Started a sidecar, {validators} validators{others}. Homes and logs: {}",
            cluster.dir.display()
        ));
        self.say(&format!(
            "  sidecar  pid {}  {}",
            cluster.sidecar.pid(),
            cluster.sidecar_address
        ));
        for (index, (node, child)) in testnet
            .nodes
            .iter()
            .zip(&cluster.nodes)
            .enumerate()
            .take(LISTED_NODES)
        {
            self.say(&format!(
                "  node{index}    pid {}  status page http://{}/  gRPC {}",
                child.pid(),
                node.http,
                node.grpc
            ));
        }
        if count > LISTED_NODES {
            self.say(&format!(
                "  and {} more, each 10 ports further on",
                count - LISTED_NODES
            ));
        }
        self.say(&format!(
            "Send a transfer with:\n  {}",
            testnet.transfer_command()
        ));
        if endless {
            self.say("Ctrl-C stops the network.");
            self.emit(cluster, json!({ "event": "started" }));
        }
    }

    pub fn progress(&mut self, status: &NodeStatus) {
        let mut line = format!(
            "epoch {}  view {}  proposed {}  certified {}  committed {}",
            status.epoch,
            status.view,
            status.proposed_height,
            status.certified_height,
            status.committed_height
        );
        if let (Some(rate), Some(finality)) = (status.blocks_per_second, status.finality_ms) {
            line += &format!("  {rate:.1} blocks/s  finality {:.0} ms", finality.p50);
        }
        if self.live {
            let _ = write!(io::stdout(), "\r\x1b[K{line}").and_then(|()| io::stdout().flush());
        } else if Instant::now() >= self.next_line {
            self.next_line = Instant::now() + LINE_PERIOD;
            self.say(&line);
        }
    }

    pub fn warn(&self, warning: &str) {
        self.end_progress();
        let _ = writeln!(io::stderr(), "warning: {warning}");
    }

    /// `agreed` is the height and hash that every node has committed, if that was checked.
    pub fn finished(&self, cluster: &Cluster, status: &NodeStatus, agreed: Option<(u64, String)>) {
        self.end_progress();
        match &agreed {
            Some((blocks, hash)) => {
                self.say(&format!(
                    "All {} nodes committed the same {blocks} blocks, up to {hash}",
                    cluster.nodes.len()
                ));
            }
            None => self.say(&format!("Stopped at height {}", status.committed_height)),
        }
        if let Some(rate) = status.blocks_per_second {
            self.say(&format!("  blocks per second  {rate:.1}"));
        }
        if let Some(finality) = status.finality_ms {
            self.say(&format!(
                "  time to finality   {:.0} ms median, {:.0} ms p99",
                finality.p50, finality.p99
            ));
        }
        let place = if status.aggsvc == cluster.sidecar_address {
            "in the sidecar"
        } else {
            &status.aggsvc
        };
        self.say(&format!(
            "  back end           {} ({place})",
            status.backend.as_deref().unwrap_or("unknown")
        ));
        let (blocks, hash) = agreed.unzip();
        let summary = json!({
            "event": "finished",
            "blocks": blocks.unwrap_or(status.committed_height),
            "hash": hash,
            "committed_height": status.committed_height,
            "blocks_per_second": status.blocks_per_second,
            "finality_ms": status.finality_ms,
            "backend": status.backend,
            "aggsvc": status.aggsvc,
            "view_changes": status.view_changes,
            "pairing_checks": status.pairing_checks,
        });
        self.emit(cluster, summary);
    }

    pub fn end_progress(&self) {
        if self.live {
            let _ = write!(io::stdout(), "\r\x1b[K").and_then(|()| io::stdout().flush());
        }
    }

    /// A reader that has gone away is no reason to stop the network.
    fn say(&self, line: &str) {
        let _ = if self.json {
            writeln!(io::stderr(), "{line}")
        } else {
            writeln!(io::stdout(), "{line}")
        };
    }

    fn emit(&self, cluster: &Cluster, mut event: Value) {
        if !self.json {
            return;
        }
        let nodes = cluster.testnet.nodes.iter().zip(&cluster.nodes).map(|(node, child)| {
            let home = node.home.dir().to_string_lossy();
            json!({ "pid": child.pid(), "home": home, "peer": node.peer, "grpc": node.grpc, "http": node.http })
        });
        event["validators"] = cluster.testnet.genesis.validators.len().into();
        event["nodes"] = nodes.collect();
        event["sidecar"] =
            json!({ "pid": cluster.sidecar.pid(), "address": cluster.sidecar_address });
        event["transfer_command"] = cluster.testnet.transfer_command().into();
        let _ = writeln!(io::stdout(), "{event}");
    }
}
