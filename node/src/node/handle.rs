//! What a node shows to its APIs and to a program that embeds it.

use std::sync::Arc;

use anyhow::Result;
use quorate_consensus::{CertifiedBlock, CommitProof, Committee, Evidence};
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use super::Shared;
use crate::config::{Genesis, Settings};

/// Reads a node's chain and state. Clones are cheap, and each keeps the home locked.
///
/// ```no_run
/// # async fn follow(node: quorate_node::NodeHandle) -> anyhow::Result<()> {
/// // Print each block from the next one on.
/// let mut commits = node.commits();
/// let mut height = node.status()?.committed_height;
/// loop {
///     height += 1;
///     commits.wait_for(|committed| *committed >= height).await?;
///     if let Some(certified) = node.block(height)? {
///         println!("{height} {}", certified.block.hash());
///     }
/// }
/// # }
/// ```
#[derive(Clone)]
pub struct NodeHandle(pub(crate) Arc<Shared>);

/// Where a node stands. `/v1/status` serves this as JSON.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct NodeStatus {
    /// The chain's name.
    pub chain_id: String,
    /// The genesis hash, in hex.
    pub genesis: String,
    /// This node's identity key, in hex.
    pub identity: String,
    /// The node's release.
    pub version: String,
    /// The chain's consensus protocol, as genesis names it.
    pub protocol: String,
    /// The last block that is committed and synced to disk.
    pub committed_height: u64,
    /// The parent of the highest certified block.
    pub locked_height: u64,
    /// The highest certified block.
    pub certified_height: u64,
    /// The highest block held.
    pub proposed_height: u64,
    /// The lowest block stored: 0 with none, and above 1 after a fast sync.
    pub first_height: u64,
    /// The current epoch.
    pub epoch: u64,
    /// The current view of that epoch. Under LBFT and NCCU, the round of the height being decided.
    pub view: u64,
    /// Who proposes now, as a position in [`Committee::proposers`].
    pub proposer: u32,
    /// This node's seat, or `None` while it only follows.
    pub seat: Option<u32>,
    /// The size of the committee.
    pub validators: usize,
    /// The peers connected.
    pub peers: usize,
    /// Whether the consensus is paused for a download.
    pub syncing: bool,
    /// Whether the node is not syncing, and has gone without a commit for longer than one dead
    /// proposer explains.
    pub stalled: bool,
    /// Whether the node has started, is not syncing, and reaches a quorum (an observer: any peer).
    pub ready: bool,
    /// The transactions that wait for a block.
    pub mempool: usize,
    /// The sidecar in use, or `embedded`.
    pub aggsvc: String,
    /// Its back end, once known.
    pub backend: Option<String>,
    /// The views in which this node has timed out since it started.
    pub view_changes: u64,
    /// The BLS checks that the consensus has asked for since the node started.
    pub pairing_checks: u64,
    /// The pace of the latest commits.
    pub blocks_per_second: Option<f64>,
    /// How long the latest blocks took to become final.
    pub finality_ms: Option<Finality>,
}

/// Milliseconds from a block's proposal, by its proposer's clock, until this node had it on disk.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Finality {
    /// The median.
    pub p50: f64,
    /// The 99th percentile.
    pub p99: f64,
}

impl NodeHandle {
    /// The chain's genesis.
    pub fn genesis(&self) -> &Genesis {
        &self.0.genesis
    }

    /// The settings in force, with the ports that were bound.
    pub fn settings(&self) -> &Settings {
        &self.0.settings
    }

    /// Where the node stands now. This reads the disk.
    pub fn status(&self) -> Result<NodeStatus> {
        let node = &self.0;
        // Read before the height, so that the epoch shown has always begun at that height.
        let consensus = crate::lock(&node.consensus).clone();
        let committed_height = node.committed_height();
        let (first_height, head) = node
            .store
            .read(|chain| Ok((chain.first_height()?, chain.head()?)))?;
        let stored_epoch = head.map_or(0, |head| {
            let header = &head.subject.header;
            header.epoch + u64::from(header.next_committee().is_some())
        });
        let started = consensus.is_some();
        let core = consensus.unwrap_or_default();
        let route = node.bls.client.route();
        let history = node.metrics.history();
        let ((blocks_per_second, finality_ms), overdue) = (history.pace(), history.is_stalled());
        drop(history);
        let validators = node.committee.borrow().size();
        Ok(NodeStatus {
            chain_id: node.genesis.chain_id.clone(),
            genesis: node.config.genesis.to_string(),
            identity: node.network.me().to_string(),
            version: env!("CARGO_PKG_VERSION").into(),
            protocol: serde_json::from_value(serde_json::to_value(
                node.genesis.consensus.protocol,
            )?)?,
            committed_height,
            locked_height: core.locked_height.max(committed_height),
            certified_height: core.certified_height.max(committed_height),
            proposed_height: core.proposed_height.max(committed_height),
            first_height: first_height.unwrap_or(0),
            epoch: if started && !core.paused {
                core.epoch
            } else {
                stored_epoch
            },
            view: core.view,
            proposer: core.proposer,
            seat: core.seat,
            validators,
            peers: node.network.peers().len(),
            syncing: core.paused,
            stalled: overdue && !core.paused,
            ready: started && !core.paused && node.reaches_quorum(),
            mempool: node.host.mempool_len(),
            aggsvc: route.address,
            backend: route.backend,
            view_changes: core.timeouts,
            pairing_checks: core.pairing_checks,
            blocks_per_second,
            finality_ms,
        })
    }

    /// The committed height, and word of each change.
    pub fn commits(&self) -> watch::Receiver<u64> {
        self.0.committed.subscribe()
    }

    /// The committed block at `height`, with its certificate. This reads the disk.
    pub fn block(&self, height: u64) -> Result<Option<CertifiedBlock>> {
        self.0.store.read(|chain| chain.block(height))
    }

    /// The proof that the block at `height` is committed. This reads the disk.
    pub fn commit_proof(&self, height: u64) -> Result<Option<CommitProof>> {
        self.0.store.read(|chain| chain.proof(height))
    }

    /// The committee of `epoch`, once the epoch before it has ended. This reads the disk.
    pub fn committee(&self, epoch: u64) -> Result<Option<Committee>> {
        self.0.store.read(|chain| chain.committee(epoch))
    }

    /// The double signatures that this node found in `from_epoch` and later. This reads the disk.
    pub fn evidence(&self, from_epoch: u64) -> Result<Vec<Evidence>> {
        self.0.store.read(|chain| chain.evidence(from_epoch))
    }
}
