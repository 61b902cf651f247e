//! What the parts of a node have in common.

use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, ensure};
use quorate_consensus::{CommitProof, Committee, Config, Evidence};
use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

use crate::config::{Genesis, Settings};
use crate::driver::{Bls, Event};
use crate::host::Host;
use crate::metrics::Metrics;
use crate::net::Network;
use crate::store::Store;
use crate::sync::Sources;

pub(crate) struct Shared {
    pub genesis: Genesis,
    pub settings: Settings,
    pub config: Config,
    pub store: Store,
    pub host: Arc<Host>,
    pub bls: Bls,
    pub network: Arc<Network>,
    pub sources: Sources,
    pub metrics: Metrics,
    /// The last height that is synced to disk.
    pub committed: watch::Sender<u64>,
    pub committee: watch::Sender<Committee>,
    /// Where the core stood after its last turn; `None` until it starts.
    pub consensus: Mutex<Option<quorate_consensus::Status>>,
    pub events: mpsc::UnboundedSender<Event>,
    pub stop: CancellationToken,
    /// Last, so that it is released after the store is closed.
    pub _home_lock: std::fs::File,
}

impl Shared {
    pub fn committed_height(&self) -> u64 {
        *self.committed.borrow()
    }

    /// The height that a download aims for, on a peer's word, or else the committed one.
    pub fn sync_target(&self) -> u64 {
        let syncing = (crate::lock(&self.consensus).as_ref()).is_some_and(|core| core.paused);
        let target = self.sources.target().filter(|_| syncing);
        self.committed_height().max(target.unwrap_or(0))
    }

    /// Whether the node trusts only its checkpoint. Until the snapshot is in, the consensus stays
    /// paused: it would believe the genesis keys, which the checkpoint is there to distrust.
    pub fn awaits_checkpoint(&self) -> bool {
        self.settings.fast_sync
            && self.settings.checkpoint.is_some()
            && self.committed_height() == 0
    }

    /// Queues an event for the driver, unless that has stopped.
    pub fn tell(&self, event: Event) {
        let _ = self.events.send(event);
    }

    /// Whether this node and its peers could certify a block. An observer needs only one peer.
    pub fn reaches_quorum(&self) -> bool {
        let (committee, peers) = (self.committee.borrow(), self.network.peers());
        let me = self.network.me();
        if !committee.involves(&me) {
            return !peers.is_empty();
        }
        usize::from(committee.seat_of(&me).is_some())
            + peers
                .iter()
                .filter(|peer| committee.seat_of(&peer.id).is_some())
                .count()
            >= committee.quorum()
    }

    /// Hands evidence to the application, which gossips it and has it committed.
    pub fn report(&self, evidence: &Evidence) -> Result<()> {
        let committee = self.store.read(|chain| chain.committee(evidence.epoch()))?;
        let offender = committee
            .as_ref()
            .and_then(|committee| evidence.culprit(committee));
        self.host.add_evidence(
            evidence,
            offender.context("evidence names an unknown validator")?,
        );
        Ok(())
    }

    /// Refuses a proof that ends the checkpoint's epoch with another block.
    pub fn respect_checkpoint(&self, proof: &CommitProof) -> Result<()> {
        let header = &proof.subject.header;
        if let Some(checkpoint) = self.settings.checkpoint
            && header.epoch == checkpoint.epoch
            && header.next_committee().is_some()
        {
            let hash = header.hash();
            ensure!(
                hash.0 == checkpoint.hash,
                "epoch {} ends in block {hash}, and the checkpoint is {checkpoint}",
                header.epoch
            );
        }
        Ok(())
    }
}
