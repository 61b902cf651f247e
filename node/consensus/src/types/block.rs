//! Blocks, their headers, and the drafts that a proposer fills.

use std::sync::Arc;

use bytes::Bytes;

use crate::codec::{DecodeError, Field, codec, encode_whole, put_bytes, struct_field, take_bytes};
use crate::{Committee, Hash, MAX_ADDRESS_BYTES, MAX_PAYLOAD_BYTES};

/// A block's part in its epoch.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BlockKind {
    /// Any block before the epoch's last.
    Ordinary,
    /// The epoch's last block, which names the next committee.
    Last(Committee),
    /// An empty block after the last. It only serves to commit the last block, and is itself never
    /// executed or committed.
    Tail,
}

/// Everything about a block but its payload. The block's hash is the hash of this.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Header {
    /// The epoch, from 0.
    pub epoch: u64,
    /// Under CBFT `view * slots + index`, where views start at 0 in each epoch. Under LBFT and NCCU
    /// `height << 24 | round`, for the round in which the block was made.
    pub round: u64,
    /// The parent's height plus one. Genesis has height 0 and no header.
    pub height: u64,
    /// The parent's hash; the genesis hash at height 1.
    pub parent: Hash,
    /// The parent's round, or `None` in the first block of an epoch.
    pub parent_round: Option<u64>,
    /// The proposer's position in the epoch's [`Committee::proposers`].
    pub proposer: u32,
    /// Whether LBFT's validators made this block in place of `proposer`'s. Every node builds the
    /// same one: its payload is that proposer's penalty, and nothing else.
    pub impeachment: bool,
    /// The proposer's clock, in microseconds since 1970. Voters check it only under LBFT and the
    /// clock schedule.
    pub timestamp_micros: u64,
    /// The VRF proof, in about one block of every [`Config::slots`](crate::Config::slots).
    pub seed_proof: Option<[u8; 96]>,
    /// The SHA-256 of `seed_proof`, or else the parent's seed. Genesis' seed is its hash.
    pub seed: Hash,
    /// The SHA-256 of the payload.
    pub payload_hash: Hash,
    /// The application's state after this block.
    pub state_root: Hash,
    /// Whether the block ends its epoch.
    pub kind: BlockKind,
}

impl Header {
    /// Computes the block's hash.
    pub fn hash(&self) -> Hash {
        let mut bytes = Vec::with_capacity(320);
        bytes.extend_from_slice(b"quorate/block");
        encode_whole(self, &mut bytes);
        Hash::of(&bytes)
    }

    /// The next epoch's committee, if this is an epoch's last block.
    pub fn next_committee(&self) -> Option<&Committee> {
        match &self.kind {
            BlockKind::Last(committee) => Some(committee),
            _ => None,
        }
    }

    pub(crate) fn is_tail(&self) -> bool {
        self.kind == BlockKind::Tail
    }
}

/// A header with the payload that it names. Clones share their data.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Block(Arc<Sealed>);

#[derive(Debug, PartialEq, Eq)]
struct Sealed {
    hash: Hash,
    header: Header,
    payload: Bytes,
}

impl Block {
    /// Joins a header and a payload, or gives `None` if the header names another payload.
    pub fn from_parts(header: Header, payload: Bytes) -> Option<Self> {
        (header.payload_hash == Hash::of(&payload)).then(|| Self::sealed(header, payload))
    }

    fn sealed(header: Header, payload: Bytes) -> Self {
        let hash = header.hash();
        Self(Arc::new(Sealed {
            hash,
            header,
            payload,
        }))
    }

    /// The block's hash, computed once.
    pub fn hash(&self) -> Hash {
        self.0.hash
    }

    /// The header.
    pub fn header(&self) -> &Header {
        &self.0.header
    }

    /// The application's bytes.
    pub fn payload(&self) -> &Bytes {
        &self.0.payload
    }

    /// The header's height.
    pub fn height(&self) -> u64 {
        self.0.header.height
    }

    /// At least the size of the encoding, and about the memory that the block takes.
    pub(crate) fn encoded_size(&self) -> usize {
        let members = self.header().next_committee().map_or(0, Committee::entries);
        512 + members * (128 + MAX_ADDRESS_BYTES) + self.payload().len()
    }
}

/// What executing a payload gave.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outcome {
    /// The state after the block.
    pub state_root: Hash,
    /// The next committee, if the block ends its epoch. The application decides when one ends.
    pub next_committee: Option<Committee>,
}

impl Outcome {
    /// Whether `header` states this outcome.
    pub fn matches(&self, header: &Header) -> bool {
        self.state_root == header.state_root
            && self.next_committee.as_ref() == header.next_committee()
    }
}

/// A block that still lacks its payload.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Draft(pub(crate) Box<Header>);

impl Draft {
    /// The header so far. Only `payload_hash`, `state_root` and `kind` will change.
    pub fn header(&self) -> &Header {
        &self.0
    }

    /// Completes the block. The payload holds at most [`MAX_PAYLOAD_BYTES`].
    pub fn seal(self, payload: Bytes, outcome: Outcome) -> Block {
        let kind = outcome
            .next_committee
            .map_or(BlockKind::Ordinary, BlockKind::Last);
        self.seal_as(kind, payload, outcome.state_root)
    }

    pub(crate) fn seal_as(self, kind: BlockKind, payload: Bytes, state_root: Hash) -> Block {
        let header = Header {
            payload_hash: Hash::of(&payload),
            state_root,
            kind,
            ..*self.0
        };
        Block::sealed(header, payload)
    }
}

impl Field for BlockKind {
    fn put(&self, out: &mut Vec<u8>) {
        match self {
            Self::Ordinary => out.push(0),
            Self::Last(committee) => {
                out.push(1);
                committee.put(out);
            }
            Self::Tail => out.push(2),
        }
    }
    fn take(input: &mut &[u8]) -> Result<Self, DecodeError> {
        match u8::take(input)? {
            0 => Ok(Self::Ordinary),
            1 => Field::take(input).map(Self::Last),
            2 => Ok(Self::Tail),
            _ => Err(DecodeError::Invalid("kind of block")),
        }
    }
}

struct_field!(Header: epoch, round, height, parent, parent_round, proposer, impeachment,
    timestamp_micros, seed_proof, seed, payload_hash, state_root, kind);

impl Field for Block {
    fn put(&self, out: &mut Vec<u8>) {
        self.header().put(out);
        put_bytes(self.payload(), out);
    }
    fn take(input: &mut &[u8]) -> Result<Self, DecodeError> {
        let header = Field::take(input)?;
        let payload = take_bytes(input, "payload", MAX_PAYLOAD_BYTES)?;
        Self::from_parts(header, payload).ok_or(DecodeError::Invalid("payload hash"))
    }
}

codec!(Header, Block);
