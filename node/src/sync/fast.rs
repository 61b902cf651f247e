//! Fast sync: the epoch proofs lead to the present committee, which vouches for a recent block,
//! whose state root vouches for a snapshot.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use quorate_consensus::{Certificate, Codec, CommitProof, Committee};
use tokio::task::spawn_blocking;

use super::{Failure, OrBlame, Session, full, serve, verify};
use crate::config::Checkpoint;
use crate::driver::{Commit, commit_snapshot};
use crate::host::HostError;
use crate::net::Peer;
use crate::net::wire::Request;
use crate::node::Shared;
use crate::store;

pub(super) async fn download(session: &mut Session<'_>, peer: Arc<Peer>) -> Result<(), Failure> {
    let node = session.node;
    // The head comes first, since the chain may end epochs as fast as they can be followed.
    let reply = node.sources.ask(&peer, Request::Head).await?;
    if reply.parts.is_empty() {
        return Err(Failure::Unhelpful(peer.id, "it has committed nothing"));
    }
    let head = full::decode(&reply.parts).or_blame(peer.id)?;
    let header = &head.proof.subject.header;
    if let Some(checkpoint) = node.settings.checkpoint
        && header.epoch <= checkpoint.epoch
    {
        return Err(Failure::Unhelpful(
            peer.id,
            "its chain has not passed the checkpoint",
        ));
    }
    let committee = follow_epochs(node, &peer, header.epoch).await?;
    let certificates = certificates(node, &head, &committee).or_blame(peer.id)?;
    verify(node, peer.id, &committee, &certificates).await?;

    session.commit(None).await?;
    if node.committed_height() > 0 {
        return Ok(());
    }
    let node = node.clone();
    blocking(move || load_snapshot(&node, &peer, &head)).await?
}

fn load_snapshot(node: &Shared, peer: &Peer, head: &Commit) -> Result<(), Failure> {
    let (height, runtime) = (head.proof.height(), tokio::runtime::Handle::current());
    tracing::info!(height, peer = %peer.id, "downloading a snapshot");
    let mut import = node
        .host
        .import(height, head.proof.subject.header.state_root)?;
    while let Some(cursor) = import.cursor() {
        let mut reply =
            runtime.block_on(node.sources.ask(peer, Request::Chunk { height, cursor }))?;
        let Some(chunk) = reply.parts.pop() else {
            return Err(Failure::Unhelpful(
                peer.id,
                "it no longer holds the snapshot",
            ));
        };
        match import.add(&chunk) {
            Err(HostError::Invalid(lie)) => {
                return Err(Failure::Faulty(
                    peer.id,
                    anyhow!("its snapshot is false: {lie}"),
                ));
            }
            added => added.context("cannot store a snapshot")?,
        }
    }
    Ok(commit_snapshot(node, head, import)?)
}

fn certificates(node: &Shared, head: &Commit, committee: &Committee) -> Result<Vec<Certificate>> {
    let [block] = &head.blocks[..] else {
        anyhow::bail!("it served several blocks as its head")
    };
    let epoch = block.block.header().epoch;
    let mut certificates = head.proof.check(&node.config, epoch, committee)?;
    certificates.push(block.check(&node.config, epoch, committee)?);
    Ok(certificates)
}

/// Verifies and stores epoch proofs until the committee of `target` is known.
async fn follow_epochs(node: &Arc<Shared>, peer: &Peer, target: u64) -> Result<Committee, Failure> {
    loop {
        if let Some(committee) = node.store.read(|chain| chain.committee(target))? {
            return Ok(committee);
        }
        let last = node.store.read(|chain| chain.last_epoch_proof())?;
        let unproved = last.map_or(0, |proof| proof.subject.header.epoch + 1);
        let mut checkpoint = node
            .settings
            .checkpoint
            .filter(|checkpoint| checkpoint.epoch >= unproved);
        let from = checkpoint.map_or(unproved, |checkpoint| checkpoint.epoch);
        let reply = node
            .sources
            .ask(peer, Request::EpochProofs { from })
            .await?;
        if reply.parts.is_empty() || from >= target {
            return Err(Failure::Unhelpful(peer.id, "it lacks an epoch's proof"));
        }

        let mut committee = node.store.read(|chain| chain.committee(from))?;
        let mut proofs = Vec::new();
        for (epoch, part) in (from..).zip(&reply.parts) {
            let proof = CommitProof::decode(part).or_blame(peer.id)?;
            let trusted = checkpoint.take();
            if let Some(trusted) = trusted {
                is_checkpoint(&proof, trusted).or_blame(peer.id)?;
            }
            // A proof whose committee is known will be served to peers, so it is checked even then.
            if trusted.is_none() || committee.is_some() {
                let committee = committee
                    .as_ref()
                    .context("an epoch's committee is missing")?;
                let certificates = proof
                    .check(&node.config, epoch, committee)
                    .or_blame(peer.id)?;
                verify(node, peer.id, committee, &certificates).await?;
            }
            let next = proof
                .subject
                .header
                .next_committee()
                .context("it served a proof that ends no epoch");
            committee = Some(next.or_blame(peer.id)?.clone());
            proofs.push(proof);
        }
        let node = node.clone();
        blocking(move || {
            node.store.write(|txn| {
                proofs
                    .iter()
                    .try_for_each(|proof| store::put_epoch_proof(txn, proof))
            })
        })
        .await??;
        // Otherwise a peer could keep its turn for ever by serving one proof at a time.
        if from + (reply.parts.len() as u64) < target && !serve::fills_a_reply(&reply.parts) {
            return Err(Failure::Unhelpful(peer.id, "it holds back epoch proofs"));
        }
    }
}

fn is_checkpoint(proof: &CommitProof, checkpoint: Checkpoint) -> Result<()> {
    let header = &proof.subject.header;
    ensure!(
        header.epoch == checkpoint.epoch && header.hash().0 == checkpoint.hash,
        "its epoch {} ends in block {}, and the checkpoint is {checkpoint}",
        header.epoch,
        header.hash()
    );
    Ok(())
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    Ok(spawn_blocking(work).await?)
}
