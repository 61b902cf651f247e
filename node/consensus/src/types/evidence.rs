//! Proof that a validator signed two different things where it may sign one.

use super::statement::Statement;
use crate::codec::{DecodeError, Field, codec, enum_field, struct_field};
use crate::{Committee, Hash, Member, Scheme, SignatureCheck};

/// What was signed twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Offence {
    /// Two blocks proposed in one round.
    DoubleProposal,
    /// Votes for two blocks in one round and phase.
    DoubleVote,
    /// Two view changes for one view.
    DoubleViewChange,
}

/// Why evidence proves nothing, whatever its signatures.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EvidenceError {
    /// The committee has no such seat.
    #[error("the committee has no seat {0}")]
    UnknownOffender(u32),
    /// The two messages are the same, or not in rising order.
    #[error("the two messages are the same, or are out of order")]
    NoConflict,
}

/// Two values, each with its signature, the lesser first.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Pair<T, const N: usize>(pub [(T, [u8; N]); 2]);

impl<T: Ord + Copy, const N: usize> Pair<T, N> {
    pub(crate) fn new(one: (T, [u8; N]), other: (T, [u8; N])) -> Box<Self> {
        Box::new(Self([one.min(other), one.max(other)]))
    }

    fn signed(
        &self,
        statement: impl Fn(T) -> Statement,
    ) -> Result<[(Statement, &[u8]); 2], EvidenceError> {
        let [first, second] = &self.0;
        if first.0 >= second.0 {
            return Err(EvidenceError::NoConflict);
        }
        Ok([first, second].map(|(value, signature)| (statement(*value), &signature[..])))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Conflict {
    Proposals(Box<Pair<Hash, 64>>),
    Votes(Box<Pair<Hash, 192>>),
    ViewChanges(Box<Pair<Option<u64>, 192>>),
    Prepares(Box<Pair<Hash, 192>>),
}

/// Two different messages of one type, from one signer, for one epoch and round or view.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Evidence {
    pub(crate) epoch: u64,
    pub(crate) offender: u32,
    pub(crate) position: u64,
    pub(crate) conflict: Conflict,
}

impl Evidence {
    pub(crate) fn new(epoch: u64, offender: u32, position: u64, conflict: Conflict) -> Self {
        Self {
            epoch,
            offender,
            position,
            conflict,
        }
    }

    /// The epoch of the offence.
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// The offender's seat in that epoch's committee or, for a double proposal, its position in
    /// [`Committee::proposers`].
    pub fn offender(&self) -> u32 {
        self.offender
    }

    /// The round of the offence, or the view of a double view change.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// What was signed twice.
    pub fn offence(&self) -> Offence {
        match self.conflict {
            Conflict::Proposals(_) => Offence::DoubleProposal,
            Conflict::Votes(_) | Conflict::Prepares(_) => Offence::DoubleVote,
            Conflict::ViewChanges(_) => Offence::DoubleViewChange,
        }
    }

    /// Checks everything but the signatures, against the committee of [`Self::epoch`].
    /// The offence is proved if both signatures returned are valid, each by itself.
    pub fn check(
        &self,
        genesis: &Hash,
        committee: &Committee,
    ) -> Result<[SignatureCheck; 2], EvidenceError> {
        let member =
            (self.culprit(committee)).ok_or(EvidenceError::UnknownOffender(self.offender))?;
        self.check_signer(genesis, member)
    }

    /// The member that [`Self::offender`] stands for.
    pub fn culprit<'a>(&self, committee: &'a Committee) -> Option<&'a Member> {
        let members = match self.conflict {
            Conflict::Proposals(_) => committee.proposers(),
            _ => committee.members(),
        };
        members.get(self.offender as usize)
    }

    /// Does what [`Self::check`] does, for a caller that makes sure by itself that `member` held
    /// the seat [`Self::offender`] in [`Self::epoch`].
    pub fn check_signer(
        &self,
        genesis: &Hash,
        member: &Member,
    ) -> Result<[SignatureCheck; 2], EvidenceError> {
        let (round, view) = (self.position, self.position);
        let (scheme, signed) = match &self.conflict {
            Conflict::Proposals(pair) => (
                Scheme::Identity,
                pair.signed(|block| Statement::Proposal { round, block })?,
            ),
            Conflict::Votes(pair) => (
                Scheme::Vote,
                pair.signed(|block| Statement::Vote { round, block })?,
            ),
            Conflict::Prepares(pair) => (
                Scheme::Vote,
                pair.signed(|block| Statement::Prepare { round, block })?,
            ),
            Conflict::ViewChanges(pair) => (
                Scheme::Vote,
                pair.signed(|claim| Statement::ViewChange { view, claim })?,
            ),
        };
        Ok(signed.map(|(statement, signature)| {
            SignatureCheck::new(
                scheme,
                member,
                statement.bytes(genesis, self.epoch),
                signature,
            )
        }))
    }
}

impl<T: Field, const N: usize> Field for Pair<T, N> {
    fn put(&self, out: &mut Vec<u8>) {
        for (value, signature) in &self.0 {
            value.put(out);
            signature.put(out);
        }
    }
    fn take(input: &mut &[u8]) -> Result<Self, DecodeError> {
        let mut one = || Ok((Field::take(input)?, Field::take(input)?));
        Ok(Self([one()?, one()?]))
    }
}

enum_field!(Conflict, "kind of evidence": 0 => Proposals, 1 => Votes, 2 => ViewChanges,
    3 => Prepares);
struct_field!(Evidence: epoch, offender, position, conflict);
codec!(Evidence);
