//! Committees: who may sign, with what weight, and how much weight makes a certificate.

use std::fmt;

use bytes::Bytes;
use sha2::{Digest, Sha256};

use crate::arithmetic::{Lists, Operand};
use crate::batch::{Context, Signers};
use crate::curve::{Dst, G1, compressed_key};
use crate::{Possession, Verdict, dst_or_default};

/// A committee as a caller describes it, not yet checked.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CommitteeSpec {
    /// In signer order. One key may hold several seats.
    pub members: Vec<Possession>,
    /// One for each member. Empty means 1 each.
    pub weights: Vec<u64>,
    /// The weight that a certificate needs. 0 means `W - (W - 1) / 3` of the total `W`.
    pub quorum: u64,
    /// The domain tag of the votes. Empty means [`crate::SIGNATURE_DST`].
    pub dst: Bytes,
    /// Possession was established elsewhere, so members may come without proofs. Proofs that do
    /// come are still checked.
    pub trust_keys: bool,
}

/// A hash of a committee's keys, weights, quorum, domain tag and `trust_keys`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CommitteeId(pub [u8; 32]);

/// Why a committee was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CommitteeError {
    /// Holds one verdict for each member, at least one of them not valid.
    #[error("{}", name_first_bad_member(.0))]
    BadMembers(Vec<Verdict>),
    /// The list of members is empty.
    #[error("members: a committee needs at least one")]
    NoMembers,
    /// There are weights, but not one for each member.
    #[error("weights: {weights} given for {members} members")]
    WeightCount {
        /// How many weights were given.
        weights: usize,
        /// How many members were given.
        members: usize,
    },
    /// The weights add up to 0 or overflow.
    #[error("weights: the total must be above 0 and fit in 64 bits")]
    TotalWeight,
    /// No certificate could reach the quorum.
    #[error("quorum: {quorum} is above the total weight of {total}")]
    QuorumTooHigh {
        /// The quorum asked for.
        quorum: u64,
        /// The weight of all members.
        total: u64,
    },
}

fn name_first_bad_member(verdicts: &[Verdict]) -> String {
    let mut bad = verdicts
        .iter()
        .enumerate()
        .filter(|(_, verdict)| !verdict.is_valid());
    match (bad.next(), bad.count()) {
        (Some((index, verdict)), 0) => format!("members[{index}]: {verdict}"),
        (Some((index, verdict)), more) => format!("members[{index}]: {verdict}, and {more} more"),
        (None, _) => "members: refused".to_owned(),
    }
}

impl CommitteeSpec {
    /// The id that the committee has if its members are valid, which this does not check. Defaults
    /// and key encodings are normalised, and proofs do not count.
    pub fn id(&self) -> Result<CommitteeId, CommitteeError> {
        let (weights, quorum) = self.weights_and_quorum()?;
        let mut hash = Sha256::new_with_prefix(b"quorate committee v1");
        let mut absorb = |field: &[u8]| {
            hash.update((field.len() as u64).to_be_bytes());
            hash.update(field);
        };
        absorb(dst_or_default(&self.dst));
        absorb(&quorum.to_be_bytes());
        absorb(&[u8::from(self.trust_keys)]);
        for (member, weight) in self.members.iter().zip(weights) {
            match compressed_key(&member.public_key) {
                Some(key) => absorb(&key),
                None => absorb(&member.public_key),
            }
            absorb(&weight.to_be_bytes());
        }
        Ok(CommitteeId(hash.finalize().into()))
    }

    fn weights_and_quorum(&self) -> Result<(Vec<u64>, u64), CommitteeError> {
        let weights = match (self.weights.len(), self.members.len()) {
            (_, 0) => return Err(CommitteeError::NoMembers),
            (0, members) => vec![1; members],
            (weights, members) if weights == members => self.weights.clone(),
            (weights, members) => return Err(CommitteeError::WeightCount { weights, members }),
        };
        let total = weights
            .iter()
            .try_fold(0u64, |total, &weight| total.checked_add(weight))
            .filter(|&total| total > 0)
            .ok_or(CommitteeError::TotalWeight)?;
        match self.quorum {
            0 => Ok((weights, total - (total - 1) / 3)),
            quorum if quorum <= total => Ok((weights, quorum)),
            quorum => Err(CommitteeError::QuorumTooHigh { quorum, total }),
        }
    }
}

/// A committee whose members have passed their checks. Made by [`crate::Verifier::committee`].
#[derive(Clone)]
pub struct Committee {
    id: CommitteeId,
    /// The members' keys, then their sum.
    keys: Vec<G1>,
    weights: Vec<u64>,
    quorum: u64,
    pub(crate) dst: Dst,
}

impl Committee {
    pub(crate) fn check(
        context: &Context,
        spec: &CommitteeSpec,
        judge_members: impl FnOnce() -> Vec<(Verdict, G1)>,
    ) -> Result<Self, CommitteeError> {
        let (weights, quorum) = spec.weights_and_quorum()?;
        let (mut verdicts, mut keys): (Vec<_>, Vec<_>) = judge_members().into_iter().unzip();
        for verdict in &mut verdicts {
            if spec.trust_keys && *verdict == Verdict::MissingProof {
                *verdict = Verdict::Valid;
            }
        }
        if !verdicts.iter().all(|verdict| verdict.is_valid()) {
            return Err(CommitteeError::BadMembers(verdicts));
        }
        let total = context.total(&keys);
        keys.reserve_exact(1);
        keys.push(total);
        Ok(Self {
            id: spec.id()?,
            keys,
            weights,
            quorum,
            dst: Dst::new(dst_or_default(&spec.dst)),
        })
    }

    /// The same on every machine.
    pub fn id(&self) -> CommitteeId {
        self.id
    }

    /// The number of seats, at least 1.
    #[expect(clippy::len_without_is_empty, reason = "a committee is never empty")]
    pub fn len(&self) -> usize {
        self.weights.len()
    }

    /// The weight that a certificate needs.
    pub fn quorum(&self) -> u64 {
        self.quorum
    }

    /// The memory that this value holds, for bounding a cache.
    pub fn size_in_bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&*self.keys) + size_of_val(&*self.weights) + self.dst.len()
    }

    pub(crate) fn keys(&self) -> &[G1] {
        &self.keys[..self.len()]
    }

    /// Whether these seats, which must be distinct, weigh enough.
    pub(crate) fn is_quorum(&self, seats: impl Iterator<Item = usize>) -> bool {
        seats.map(|seat| self.weights[seat]).sum::<u64>() >= self.quorum
    }

    /// The sum of each group's keys. A large group's is the total less the absent.
    pub(crate) fn group_keys(&self, context: &Context, groups: &[Signers<'_>]) -> Vec<G1> {
        context.sums(
            &self.keys,
            groups,
            self.len() / 2,
            |lists: &mut Lists, signers| {
                if 2 * signers.count() > self.len() {
                    let absent = (0..self.len()).filter(|&seat| !signers.contains(seat));
                    lists.push(
                        absent
                            .map(Operand::minus)
                            .chain([Operand::plus(self.len())]),
                    );
                } else {
                    lists.push(signers.seats().map(Operand::plus));
                }
            },
        )
    }
}

impl fmt::Debug for Committee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Committee")
            .field("seats", &self.len())
            .field("quorum", &self.quorum)
            .finish_non_exhaustive()
    }
}
