//! What a frame holds: a tag byte, then a body whose integers are big-endian.

use anyhow::{Context, Result, bail, ensure};
use bytes::{Buf, BufMut, Bytes};
use quorate_consensus::{Codec, Message};

/// The most parts in a reply.
pub(crate) const MAX_PARTS: usize = 1025;
const MAX_CURSOR: usize = 1024;

const PING: u8 = 0;
const CONSENSUS: u8 = 1;
const TRANSACTIONS: u8 = 2;
const REPLY: u8 = 3;
const GET_BLOCKS: u8 = 4;
const GET_EPOCH_PROOFS: u8 = 5;
const GET_HEAD: u8 = 6;
const GET_CHUNK: u8 = 7;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Frame {
    /// Keeps a quiet connection open.
    Ping,
    Consensus(Message),
    /// A batch from the sender's mempool.
    Transactions(Bytes),
    Request {
        id: u64,
        request: Request,
    },
    Reply {
        id: u64,
        reply: Reply,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Request {
    /// Blocks of one epoch from this height on, then the proof of the last of them.
    Blocks { from: u64 },
    /// The proofs of consecutive epochs.
    EpochProofs { from: u64 },
    /// The last committed block, then its proof.
    Head,
    /// One piece of the state at a height.
    Chunk { height: u64, cursor: Bytes },
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Reply {
    /// The sender's committed height.
    pub height: u64,
    /// Empty if the sender does not hold what was asked for.
    pub parts: Vec<Bytes>,
}

impl Frame {
    pub fn encode(&self) -> Bytes {
        let mut out = Vec::with_capacity(320);
        match self {
            Self::Ping => out.push(PING),
            Self::Consensus(message) => {
                out.push(CONSENSUS);
                message.encode_into(&mut out);
            }
            Self::Transactions(batch) => {
                out.push(TRANSACTIONS);
                out.put_slice(batch);
            }
            Self::Request { id, request } => {
                let (tag, number, cursor): (_, _, &[u8]) = match request {
                    Request::Blocks { from } => (GET_BLOCKS, *from, &[]),
                    Request::EpochProofs { from } => (GET_EPOCH_PROOFS, *from, &[]),
                    Request::Head => (GET_HEAD, 0, &[]),
                    Request::Chunk { height, cursor } => (GET_CHUNK, *height, cursor),
                };
                out.push(tag);
                out.put_u64(*id);
                out.put_u64(number);
                out.put_slice(cursor);
            }
            Self::Reply { id, reply } => {
                out.reserve(reply.parts.iter().map(|part| 4 + part.len()).sum());
                out.push(REPLY);
                out.put_u64(*id);
                out.put_u64(reply.height);
                for part in &reply.parts {
                    out.put_u32(part.len() as u32);
                    out.put_slice(part);
                }
            }
        }
        out.into()
    }

    pub fn decode(mut body: Bytes) -> Result<Self> {
        let tag = body.try_get_u8().context("an empty frame")?;
        match tag {
            PING if body.is_empty() => return Ok(Self::Ping),
            CONSENSUS => return Ok(Self::Consensus(Message::decode(&body)?)),
            TRANSACTIONS => return Ok(Self::Transactions(body)),
            _ => {}
        }
        let (id, number) = (body.try_get_u64()?, body.try_get_u64()?);
        let request = match (tag, body.len()) {
            (REPLY, _) => {
                return Ok(Self::Reply {
                    id,
                    reply: Reply {
                        height: number,
                        parts: parts(body)?,
                    },
                });
            }
            (GET_BLOCKS, 0) => Request::Blocks { from: number },
            (GET_EPOCH_PROOFS, 0) => Request::EpochProofs { from: number },
            (GET_HEAD, 0) => Request::Head,
            (GET_CHUNK, ..=MAX_CURSOR) => Request::Chunk {
                height: number,
                cursor: body,
            },
            _ => bail!("a frame of type {tag} is unknown, or has the wrong length"),
        };
        Ok(Self::Request { id, request })
    }
}

fn parts(mut body: Bytes) -> Result<Vec<Bytes>> {
    let mut parts = Vec::new();
    while !body.is_empty() {
        let len = body.try_get_u32()? as usize;
        ensure!(len <= body.len(), "a reply ends too soon");
        ensure!(
            parts.len() < MAX_PARTS,
            "a reply has more than {MAX_PARTS} parts"
        );
        parts.push(body.split_to(len));
    }
    Ok(parts)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn any_bytes_are_refused_or_decode_to_a_frame_that_round_trips(
            tag in 0..9u8,
            body in prop::collection::vec(prop_oneof![4 => Just(0), 1 => 0..4u8, 1 => any::<u8>()], 0..40),
        ) {
            if let Ok(frame) = Frame::decode([&[tag], &body[..]].concat().into()) {
                prop_assert_eq!(Frame::decode(frame.encode()).unwrap(), frame);
            }
        }
    }

    #[test]
    fn a_reply_of_countless_empty_parts_is_refused() {
        let reply = |count| Frame::Reply {
            id: 1,
            reply: Reply {
                height: 2,
                parts: vec![Bytes::new(); count],
            },
        };
        assert_eq!(
            Frame::decode(reply(MAX_PARTS).encode()).unwrap(),
            reply(MAX_PARTS)
        );
        assert!(Frame::decode(reply(MAX_PARTS + 1).encode()).is_err());
    }
}
