//! The validators of one epoch, and its proposers.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

use crate::PeerId;
use crate::codec::{DecodeError, Field, Listed, codec, put_bytes, put_list, take_bytes};

/// The most validators that a committee holds.
pub const MAX_MEMBERS: usize = 2048;
/// The most proposers that a committee names apart from its validators.
pub const MAX_PROPOSERS: usize = 256;
/// The longest address of a validator.
pub const MAX_ADDRESS_BYTES: usize = 260;

/// One validator or proposer.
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
    /// The list has this many proposers: none, or too many.
    #[error("a committee has 1 to {MAX_PROPOSERS} proposers, not {0}")]
    Proposers(usize),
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

#[derive(Clone, PartialEq, Eq)]
struct Seats {
    members: Vec<Member>,
    by_identity: BTreeMap<PeerId, u32>,
    /// Empty if the validators propose.
    proposers: Vec<Member>,
    /// A smaller quorum, which the published LBFT has.
    #[cfg(test)]
    weakened_quorum: Option<usize>,
}

/// Each member's position, if the list is sound.
fn index(members: &[Member]) -> Result<BTreeMap<PeerId, u32>, CommitteeError> {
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
    Ok(by_identity)
}

impl Committee {
    /// Seats `members` in the given order.
    pub fn new(members: Vec<Member>) -> Result<Self, CommitteeError> {
        if !(1..=MAX_MEMBERS).contains(&members.len()) {
            return Err(CommitteeError::Size(members.len()));
        }
        Ok(Self(Arc::new(Seats {
            by_identity: index(&members)?,
            members,
            proposers: Vec::new(),
            #[cfg(test)]
            weakened_quorum: None,
        })))
    }

    /// Names those who propose under LBFT, in turn. They may be validators too.
    pub fn with_proposers(mut self, proposers: Vec<Member>) -> Result<Self, CommitteeError> {
        if !(1..=MAX_PROPOSERS).contains(&proposers.len()) {
            return Err(CommitteeError::Proposers(proposers.len()));
        }
        index(&proposers)?;
        Arc::make_mut(&mut self.0).proposers = proposers;
        Ok(self)
    }

    #[cfg(test)]
    pub(crate) fn with_quorum(mut self, quorum: usize) -> Self {
        Arc::make_mut(&mut self.0).weakened_quorum = Some(quorum);
        self
    }

    /// Those who propose: the members, unless [`Self::with_proposers`] named others.
    pub fn proposers(&self) -> &[Member] {
        match &self.0.proposers[..] {
            [] => self.members(),
            named => named,
        }
    }

    /// Whether this identity is a validator's or a proposer's.
    pub fn involves(&self, identity: &PeerId) -> bool {
        let mut proposers = self.0.proposers.iter();
        self.seat_of(identity).is_some() || proposers.any(|member| member.identity == *identity)
    }

    /// How many members its encoding lists.
    pub(crate) fn entries(&self) -> usize {
        self.size() + self.0.proposers.len()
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
        #[cfg(test)]
        if let Some(quorum) = self.0.weakened_quorum {
            return quorum;
        }
        self.size() - self.max_faulty()
    }

    /// The position of the member with this identity.
    pub fn seat_of(&self, identity: &PeerId) -> Option<u32> {
        self.0.by_identity.get(identity).copied()
    }

    /// The seat whose turn has this number.
    pub(crate) fn proposer(&self, view: u64) -> u32 {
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
        put_list(&self.0.proposers, out);
    }
    fn take(input: &mut &[u8]) -> Result<Self, DecodeError> {
        let (members, proposers): (_, Vec<Member>) = (Field::take(input)?, Field::take(input)?);
        let committee = match Self::new(members) {
            Ok(committee) if !proposers.is_empty() => committee.with_proposers(proposers),
            outcome => outcome,
        };
        committee.map_err(|_| DecodeError::Invalid("committee"))
    }
}

codec!(Committee);
