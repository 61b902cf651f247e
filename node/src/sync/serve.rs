//! Answers peers' requests from the store.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use quorate_consensus::{Codec, PeerId};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::net::wire::{Frame, MAX_PARTS, Reply, Request};
use crate::net::{MAX_FRAME, Peer, Ticket};
use crate::node::Shared;
use crate::store::Reader;

/// A reply stops growing once it is this large.
const REPLY_BYTES: usize = 2 << 20;
const MAX_EPOCH_PROOFS: usize = 128;
/// Replies being read from the store, for members and again for guests.
const READERS: usize = 4;
/// A correct peer has one request open, and may have abandoned a few.
const REQUESTS_PER_PEER: usize = 4;

pub(crate) struct Server {
    members: Arc<Semaphore>,
    guests: Arc<Semaphore>,
    /// Each peer has one reply under way at a time, so one that reads slowly delays only itself.
    turns: Mutex<HashMap<PeerId, Arc<Semaphore>>>,
}

/// A reply keeps its peer's turn until the connection has written it.
struct Sending {
    frame: Bytes,
    _turn: OwnedSemaphorePermit,
}

impl AsRef<[u8]> for Sending {
    fn as_ref(&self) -> &[u8] {
        &self.frame
    }
}

impl Server {
    pub fn new() -> Self {
        let places = || Arc::new(Semaphore::new(READERS));
        Self {
            members: places(),
            guests: places(),
            turns: Mutex::default(),
        }
    }

    pub fn accept(
        &self,
        node: Arc<Shared>,
        peer: Arc<Peer>,
        id: u64,
        request: Request,
        ticket: Ticket,
    ) -> Result<()> {
        // Each open request holds one reference to its peer's semaphore.
        let mut turns = crate::lock(&self.turns);
        turns.retain(|_, turn| Arc::strong_count(turn) > 1);
        let turn = turns
            .entry(peer.id)
            .or_insert_with(|| Arc::new(Semaphore::new(1)));
        ensure!(
            Arc::strong_count(turn) <= REQUESTS_PER_PEER,
            "it has more than {REQUESTS_PER_PEER} requests open"
        );
        let readers = if peer.is_member() {
            &self.members
        } else {
            &self.guests
        };
        let (turn, readers) = (turn.clone(), readers.clone());

        tokio::spawn(async move {
            let wait = async { (turn.acquire_owned().await, readers.acquire_owned().await) };
            let (turn, reader) = tokio::select! {
                (Ok(turn), Ok(reader)) = wait => (turn, reader),
                () = peer.closed() => return,
            };
            tokio::task::spawn_blocking(move || {
                let _held = (ticket, reader);
                let parts = answer(&node, &request).unwrap_or_else(|error| {
                    tracing::warn!(peer = %peer.id, "cannot serve a peer: {error:#}");
                    Vec::new()
                });
                let frame = Frame::Reply {
                    id,
                    reply: Reply {
                        height: node.committed_height(),
                        parts,
                    },
                }
                .encode();
                peer.push(Bytes::from_owner(Sending { frame, _turn: turn }));
            });
        });
        Ok(())
    }
}

pub(crate) fn answer(node: &Shared, request: &Request) -> Result<Vec<Bytes>> {
    match request {
        Request::Blocks { from } => node.store.read(|chain| blocks(chain, *from)),
        Request::EpochProofs { from } => node.store.read(|chain| epoch_proofs(chain, *from)),
        Request::Head => node
            .store
            .read(|chain| blocks(chain, chain.head()?.map_or(0, |head| head.height()))),
        Request::Chunk { height, cursor } => Ok(node
            .host
            .export_chunk(*height, cursor)?
            .into_iter()
            .collect()),
    }
}

fn blocks(chain: &Reader<'_>, from: u64) -> Result<Vec<Bytes>> {
    let (mut parts, mut size) = (Vec::<Bytes>::new(), 0);
    while let Some(certified) = chain.block(from + parts.len() as u64)? {
        let part = certified.encode();
        size += part.len();
        parts.push(part.into());
        if certified.block.header().next_committee().is_some()
            || size >= REPLY_BYTES
            || parts.len() + 1 == MAX_PARTS
        {
            break;
        }
    }
    if !parts.is_empty() {
        let last = from + parts.len() as u64 - 1;
        let proof = chain
            .proof(last)?
            .with_context(|| format!("block {last} has no proof"))?
            .encode();
        ensure!(
            size + proof.len() < MAX_FRAME - 8 * MAX_PARTS,
            "the proof of block {last} does not fit a frame"
        );
        parts.push(proof.into());
    }
    Ok(parts)
}

fn epoch_proofs(chain: &Reader<'_>, from: u64) -> Result<Vec<Bytes>> {
    let mut parts = Vec::<Bytes>::new();
    // A checkpoint's proof was taken on trust. Its certificates are unchecked, so it is not served.
    if chain.committee(from)?.is_none() {
        return Ok(parts);
    }
    // One may also lie ahead of a full sync, left by a fast sync that never finished.
    let head = chain.head()?.map_or(0, |head| head.height());
    while !fills_a_reply(&parts)
        && let Some(proof) = chain.epoch_proof(from + parts.len() as u64)?
        && proof.height() <= head
    {
        parts.push(proof.encode().into());
    }
    Ok(parts)
}

pub(super) fn fills_a_reply(epoch_proofs: &[Bytes]) -> bool {
    epoch_proofs.len() >= MAX_EPOCH_PROOFS
        || epoch_proofs.iter().map(Bytes::len).sum::<usize>() >= REPLY_BYTES
}
