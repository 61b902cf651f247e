//! The validators of one epoch.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

use crate::PeerId;
use crate::codec::{DecodeError, Field, Listed, codec, put_bytes, put_list, take_bytes};

/// The most validators that a committee holds.
pub const MAX_MEMBERS: usize = 2048;
/// The longest address of a validator.
pub const MAX_ADDRESS_BYTES: usize = 260;

/// One validator.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    /// Its Ed25519 identity key.
    pub identity: PeerId,
    /// Its compressed BLS key. Whoever seats the member has checked its proof of possession.
    pub bls_key: [u8; 48],
    /// Where peers reach it. The consensus carries this without reading it.
    pub address: String,
}

/// Why a list of validators is not a committee.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CommitteeError {
    /// The list has this many members: none, or too many.
    #[error("a committee has 1 to {MAX_MEMBERS} members, not {0}")]
    Size(usize),
    /// The member at this position repeats a key.
    #[error("member {0} has the identity key or the BLS key of an earlier member")]
    Duplicate(usize),
    /// The member at this position has too long an address.
    #[error("the address of member {0} is longer than {MAX_ADDRESS_BYTES} bytes")]
    Address(usize),
}

/// The validators of one epoch, in signer order, with one vote each. Clones share their data.
#[derive(Clone, PartialEq, Eq)]
pub struct Committee(Arc<Seats>);

#[derive(PartialEq, Eq)]
struct Seats {
    members: Vec<Member>,
    by_identity: BTreeMap<PeerId, u32>,
}

impl Committee {
    /// Seats `members` in the given order.
    pub fn new(members: Vec<Member>) -> Result<Self, CommitteeError> {
        if !(1..=MAX_MEMBERS).contains(&members.len()) {
            return Err(CommitteeError::Size(members.len()));
        }
        let mut by_identity = BTreeMap::new();
        let mut keys = BTreeSet::new();
        for (seat, member) in members.iter().enumerate() {
            if by_identity.insert(member.identity, seat as u32).is_some()
                || !keys.insert(member.bls_key)
            {
                return Err(CommitteeError::Duplicate(seat));
            }
            if member.address.len() > MAX_ADDRESS_BYTES {
                return Err(CommitteeError::Address(seat));
            }
        }
        Ok(Self(Arc::new(Seats {
            members,
            by_identity,
        })))
    }

    /// The members, in signer order.
    pub fn members(&self) -> &[Member] {
        &self.0.members
    }

    /// N, the number of members.
    pub fn size(&self) -> usize {
        self.0.members.len()
    }

    /// f = ⌊(N−1)/3⌋, the most faulty members that the protocol bears.
    pub fn max_faulty(&self) -> usize {
        (self.size() - 1) / 3
    }

    /// N−f, the signers that a certificate needs.
    pub fn quorum(&self) -> usize {
        self.size() - self.max_faulty()
    }

    /// The position of the member with this identity.
    pub fn seat_of(&self, identity: &PeerId) -> Option<u32> {
        self.0.by_identity.get(identity).copied()
    }

    /// The seat that proposes in `view`.
    pub fn proposer(&self, view: u64) -> u32 {
        (view % self.size() as u64) as u32
    }

    pub(crate) fn member(&self, seat: u32) -> &Member {
        &self.0.members[seat as usize]
    }
}

impl fmt::Debug for Committee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Committee({} members)", self.size())
    }
}

impl Field for Member {
    fn put(&self, out: &mut Vec<u8>) {
        self.identity.put(out);
        self.bls_key.put(out);
        put_bytes(self.address.as_bytes(), out);
    }
    fn take(input: &mut &[u8]) -> Result<Self, DecodeError> {
        Ok(Self {
            identity: Field::take(input)?,
            bls_key: Field::take(input)?,
            address: String::from_utf8(take_bytes(input, "address", MAX_ADDRESS_BYTES)?.into())
                .map_err(|_| DecodeError::Invalid("address"))?,
        })
    }
}

impl Listed for Member {
    const LIST: &'static str = "committee";
    const LIMIT: usize = MAX_MEMBERS;
}

impl Field for Committee {
    fn put(&self, out: &mut Vec<u8>) {
        put_list(self.members(), out);
    }
    fn take(input: &mut &[u8]) -> Result<Self, DecodeError> {
        Self::new(Field::take(input)?).map_err(|_| DecodeError::Invalid("committee"))
    }
}

codec!(Committee);
