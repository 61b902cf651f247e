//! Full sync: ranges of blocks from the peers in turn. One range is downloaded while those before
//! it are verified and the one before those is executed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use quorate_consensus::{
    Anchor, Certificate, CertifiedBlock, Codec, CommitProof, Committee, Config, Hash,
};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::{Failure, OrBlame, Session, verify};
use crate::driver::Commit;
use crate::net::Peer;
use crate::net::wire::Request;
use crate::node::{Shared, Stopped};

const RANGES_AHEAD: usize = 2;
const SMALL_LAG: u64 = 64;
const REPORT_PERIOD: Duration = Duration::from_secs(5);
/// The consensus goes on when the next range takes longer than this, so no peer can hold it paused.
const IDLE_PAUSE: Duration = Duration::from_secs(1);

type Verifying = JoinHandle<Option<Result<Commit, Failure>>>;

pub(super) async fn download(session: &mut Session<'_>, first: Arc<Peer>) -> Result<(), Failure> {
    let node = session.node;
    let tip = Tip::new(&node.config, node.store.read(|chain| chain.anchor())?);
    let (queue, ranges) = mpsc::channel(RANGES_AHEAD);
    let fetching = async { Ok(fetch(node, first, tip, queue).await) };
    // A range that did not fit is its sender's fault only once those before it have proved true.
    let (fetched, ()) = tokio::try_join!(fetching, commit_ranges(session, ranges))?;
    fetched
}

async fn commit_ranges(
    session: &mut Session<'_>,
    mut ranges: mpsc::Receiver<Verifying>,
) -> Result<(), Failure> {
    let node = session.node;
    let mut reported = Instant::now();
    loop {
        let mut next = std::pin::pin!(async { Some(ranges.recv().await?.await) });
        let verified = match timeout(IDLE_PAUSE, &mut next).await {
            Ok(verified) => verified,
            Err(_) => {
                session.resume()?;
                next.await
            }
        };
        let Some(verified) = verified else {
            return Ok(());
        };
        let commit = verified.context("verifying a range")?.context(Stopped)??;
        if session.paused || !arrives_unaided(node, commit.proof.height()).await {
            session.commit(Some(commit)).await?;
        }
        if reported.elapsed() > REPORT_PERIOD {
            reported = Instant::now();
            tracing::info!(height = node.committed_height(), "syncing");
        }
    }
}

/// Whether the consensus reaches `height` by itself in a moment. Without this wait, a peer that is
/// always one block ahead could have a healthy node pause for each.
async fn arrives_unaided(node: &Shared, height: u64) -> bool {
    let mut committed = node.committed.subscribe();
    let arrival = committed.wait_for(|committed| *committed >= height);
    height <= node.committed_height() + SMALL_LAG
        && timeout(node.config.progress_timeout / 4, arrival)
            .await
            .is_ok()
}

async fn fetch(
    node: &Arc<Shared>,
    mut peer: Arc<Peer>,
    mut tip: Tip,
    queue: mpsc::Sender<Verifying>,
) -> Result<(), Failure> {
    while let Ok(slot) = queue.reserve().await {
        let from = peer.id;
        let reply = node
            .sources
            .ask(
                &peer,
                Request::Blocks {
                    from: tip.height + 1,
                },
            )
            .await?;
        if reply.parts.is_empty() {
            return Err(Failure::Unhelpful(
                from,
                "it does not hold the next block; a new node may need --fast-sync",
            ));
        }
        let committee = tip.committee.clone();
        let commit = decode(&reply.parts).or_blame(from)?;
        let certificates = tip.extend(&node.config, &commit).or_blame(from)?;
        let verifier = node.clone();
        slot.send(tokio::spawn(node.stop.clone().run_until_cancelled_owned(
            async move {
                verify(&verifier, from, &committee, &certificates)
                    .await
                    .map(|()| commit)
            },
        )));

        // Level with one peer, leave the rest to the consensus: the chain may never stand still.
        let next = node.sources.pick(&node.network, tip.height);
        match next.filter(|_| tip.height < reply.height) {
            Some(next) => peer = next,
            None => break,
        }
    }
    Ok(())
}

/// Reads blocks followed by their proof.
pub(super) fn decode(parts: &[bytes::Bytes]) -> Result<Commit> {
    let (proof, blocks) = parts.split_last().context("it served nothing")?;
    let blocks = blocks
        .iter()
        .map(|block| CertifiedBlock::decode(block))
        .collect::<Result<Vec<_>, _>>()?;
    let proof = Box::new(CommitProof::decode(proof)?);
    let last = blocks.last().context("it served a proof with no block")?;
    ensure!(
        last.block.header() == &proof.subject.header,
        "it served the proof of another block"
    );
    Ok(Commit { blocks, proof })
}

/// The end of what has been downloaded, and who certifies the block after it.
struct Tip {
    height: u64,
    hash: Hash,
    epoch: u64,
    committee: Committee,
}

impl Tip {
    fn new(config: &Config, anchor: Anchor) -> Self {
        let mut tip = Self {
            height: 0,
            hash: config.genesis,
            epoch: 0,
            committee: anchor.committee,
        };
        if let Some(proof) = anchor.proof {
            tip.move_to(&proof);
        }
        tip
    }

    fn move_to(&mut self, proof: &CommitProof) {
        let header = &proof.subject.header;
        (self.height, self.hash, self.epoch) =
            (header.height, proof.subject.qc.block, header.epoch);
        if let Some(next) = header.next_committee() {
            self.epoch += 1;
            self.committee = next.clone();
        }
    }

    /// Checks all but the signatures, and returns the certificates on which the range then rests.
    /// Each block's own is among them, because this node will serve it.
    fn extend(&mut self, config: &Config, commit: &Commit) -> Result<Vec<Certificate>> {
        let mut certificates = commit.proof.check(config, self.epoch, &self.committee)?;
        let (mut height, mut parent) = (self.height, self.hash);
        for certified in &commit.blocks {
            let header = certified.block.header();
            height += 1;
            ensure!(
                header.height == height && header.parent == parent,
                "its block {height} does not extend the chain"
            );
            parent = certified.block.hash();
            let certificate = certified.check(config, self.epoch, &self.committee)?;
            if certified.qc != commit.proof.subject.qc {
                certificates.push(certificate);
            }
        }
        self.move_to(&commit.proof);
        Ok(certificates)
    }
}
