//! The thread that makes commits durable. Blocks, their proof and the application's state share a
//! transaction, and nobody hears of a commit before that is synced.

use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use quorate_consensus::{CertifiedBlock, CommitProof, Evidence, Input};
use redb::WriteTransaction;
use tokio::sync::oneshot;

use super::{Event, OUTAGE_PAUSE};
use crate::host::{HostError, Import, Trust};
use crate::node::Shared;
use crate::store;

/// After a transaction, commits gather for this many times its length, so that a fast chain spends
/// little of its time on the store. A slower chain never waits.
const GATHER_FACTOR: u32 = 8;
const LONGEST_GATHER: Duration = Duration::from_millis(25);

/// Consecutive blocks of one epoch, and the proof of the last.
pub(crate) struct Commit {
    pub blocks: Vec<CertifiedBlock>,
    pub proof: Box<CommitProof>,
}

impl Commit {
    fn ends_epoch(&self) -> bool {
        self.proof.subject.header.next_committee().is_some()
    }
}

pub(super) enum Job {
    Live(Commit),
    Download(Option<Commit>, oneshot::Sender<()>),
    Evidence(Evidence),
}

pub(super) fn run(node: &Shared, jobs: Receiver<Job>) -> Result<()> {
    let mut gather_until = Instant::now();
    let mut held = None;
    while let Some(job) = held.take().or_else(|| jobs.recv().ok()) {
        match job {
            Job::Live(mut commit) => {
                if !commit.ends_epoch() {
                    std::thread::sleep(gather_until.saturating_duration_since(Instant::now()));
                }
                while held.is_none() && !commit.ends_epoch() {
                    match jobs.try_recv() {
                        Ok(Job::Live(next)) => {
                            commit.blocks.extend(next.blocks);
                            commit.proof = next.proof;
                        }
                        Ok(other) => held = Some(other),
                        Err(_) => break,
                    }
                }
                let started = Instant::now();
                write(node, &commit, |txn| put_state(node, txn, &commit))?;
                let took = started.elapsed();
                gather_until = Instant::now() + LONGEST_GATHER.min(took * GATHER_FACTOR);
                node.metrics.commit.observe(took.as_secs_f64());
                let committee = node.committee.borrow().clone();
                node.metrics.finalised(&commit.blocks, &committee);
                announce(node, &commit)?;
                node.tell(Event::Input(Input::Committed {
                    height: commit.proof.height(),
                }));
            }
            Job::Download(download, done) => {
                if let Some(commit) = download {
                    take_download(node, commit)?;
                }
                let _ = done.send(());
            }
            Job::Evidence(evidence) => {
                let (epoch, seat, offence) =
                    (evidence.epoch(), evidence.offender(), evidence.offence());
                tracing::warn!(epoch, seat, ?offence, "a validator signed twice");
                node.store
                    .write(|txn| store::put_evidence(txn, &evidence))?;
                node.metrics.evidence.inc();
                node.report(&evidence)?;
            }
        }
    }
    Ok(())
}

fn take_download(node: &Shared, mut commit: Commit) -> Result<()> {
    // The consensus may have committed some of these while they were on their way.
    let head = node.committed_height();
    commit
        .blocks
        .retain(|certified| certified.block.height() > head);
    let Some(first) = commit.blocks.first() else {
        return Ok(());
    };
    let ours = node.store.read(|chain| chain.header(head))?;
    ensure!(
        first.block.header().parent == ours.map_or(node.config.genesis, |ours| ours.qc.block),
        "a quorum has committed a chain that leaves this node's at or before height {head}: \
         more than a third of the validators are faulty"
    );
    write(node, &commit, |txn| put_state(node, txn, &commit))?;
    node.metrics.synced(&commit.blocks);
    announce(node, &commit)
}

/// Commits one block and the whole state after it. The consensus must be paused.
pub(crate) fn commit_snapshot(node: &Shared, commit: &Commit, import: Import) -> Result<()> {
    write(node, commit, |txn| import.finish(txn))?;
    node.host.restored(&commit.proof.subject.header)?;
    node.metrics.synced(&commit.blocks);
    node.committed.send_replace(commit.proof.height());
    Ok(())
}

fn write(
    node: &Shared,
    commit: &Commit,
    put_state: impl FnOnce(&WriteTransaction) -> Result<()>,
) -> Result<()> {
    node.respect_checkpoint(&commit.proof)?;
    node.store.write(|txn| {
        put_state(txn)?;
        store::put_blocks(txn, &commit.blocks)?;
        if commit.ends_epoch() {
            store::put_epoch_proof(txn, &commit.proof)?;
        }
        store::put_head(txn, &commit.proof)
    })
}

fn put_state(node: &Shared, txn: &WriteTransaction, commit: &Commit) -> Result<()> {
    for CertifiedBlock { block, .. } in &commit.blocks {
        // Only a downloaded block is executed here: the others' results are at hand.
        let outcome = loop {
            match node.host.execute(block, Trust::Certified) {
                Err(HostError::Unavailable(_)) if !node.stop.is_cancelled() => {
                    std::thread::sleep(OUTAGE_PAUSE)
                }
                executed => break executed,
            }
        };
        let disagreement = || {
            format!(
                "execution here disagrees with committed block {}: \
                 the application is not deterministic, or its state is damaged",
                block.height()
            )
        };
        ensure!(
            outcome.with_context(disagreement)?.matches(block.header()),
            disagreement()
        );
        node.host.commit(txn, block)?;
    }
    Ok(())
}

fn announce(node: &Shared, commit: &Commit) -> Result<()> {
    if let Some(last) = commit.blocks.last() {
        node.host.committed(&last.block)?;
        tracing::debug!(height = last.block.height(), hash = %last.block.hash(), "committed");
    }
    // Last, so that whoever sees the height can query its state.
    node.committed.send_replace(commit.proof.height());
    Ok(())
}
