//! Committed blocks, singly and as a stream.

use quorate_consensus::{CertifiedBlock, Codec};
use quorate_proto::node::v1 as proto;
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;

use super::{copy, internal, stopping};
use crate::host::payload;
use crate::node::NodeHandle;

pub(super) fn read(
    node: &NodeHandle,
    height: u64,
    with_transactions: bool,
) -> Result<proto::Block, Status> {
    let Some(CertifiedBlock { block, qc }) = node.block(height).map_err(internal)? else {
        let reason = format!("this node holds no committed block at height {height}");
        return Err(Status::not_found(reason));
    };
    let header = block.header();
    let mut transactions = payload::split(block.payload()).map_err(internal)?;
    let transaction_count = transactions.len() as u32;
    if !with_transactions {
        transactions = Vec::new();
    }
    Ok(proto::Block {
        height,
        hash: copy(block.hash().0),
        parent_hash: copy(header.parent.0),
        epoch: header.epoch,
        round: header.round,
        proposer: header.proposer,
        timestamp_micros: header.timestamp_micros,
        seed: copy(header.seed.0),
        state_root: copy(header.state_root.0),
        ends_epoch: header.next_committee().is_some(),
        impeachment: header.impeachment,
        header: header.encode().into(),
        certificate: Some(proto::Certificate {
            message: qc.message(&node.0.config.genesis),
            signature: copy(qc.signature),
            signers: qc.signers.0,
        }),
        transaction_count,
        transactions,
    })
}

/// Blocks are read only as the client takes them, so a slow one costs no memory and misses none.
pub(super) fn stream(
    node: NodeHandle,
    request: proto::StreamCommitsRequest,
    permit: OwnedSemaphorePermit,
) -> ReceiverStream<Result<proto::Block, Status>> {
    let first = (request.from_height).map_or(node.0.committed_height() + 1, |from| from.max(1));
    let (client, blocks) = mpsc::channel(1);
    tokio::spawn(async move {
        let feeding = feed(&node, first, !request.omit_transactions, &client);
        let end = tokio::select! {
            Err(status) = feeding => status,
            () = client.closed() => return,
            () = node.0.stop.cancelled() => stopping(),
        };
        drop(node);
        client.send(Err(end)).await.ok();
        drop(permit);
    });
    ReceiverStream::new(blocks)
}

async fn feed(
    node: &NodeHandle,
    first: u64,
    with_transactions: bool,
    client: &mpsc::Sender<Result<proto::Block, Status>>,
) -> Result<(), Status> {
    let mut commits = node.commits();
    for height in first..=u64::MAX {
        let reached = commits.wait_for(|&committed| committed >= height);
        reached.await.map(drop).map_err(|_| stopping())?;
        let room = client.reserve().await.map_err(|_| stopping())?;
        let node = node.clone();
        let block = tokio::task::spawn_blocking(move || read(&node, height, with_transactions));
        room.send(Ok(block.await.map_err(internal)??));
    }
    Ok(())
}
