//! Quorum certificates, of blocks and of view changes.

use bytes::Bytes;

use super::statement::Statement;
use crate::codec::{DecodeError, Field, Listed, codec, put_bytes, struct_field, take_bytes};
use crate::{Certificate, Committee, Hash, MAX_MEMBERS, SignerGroup};

/// A set of seats: seat i is bit `i % 8`, least significant first, of byte `i / 8`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signers(pub Bytes);

impl Signers {
    pub(crate) fn new(committee_size: usize, seats: impl IntoIterator<Item = u32>) -> Self {
        let mut bits = vec![0; committee_size.div_ceil(8)];
        for seat in seats {
            bits[seat as usize / 8] |= 1 << (seat % 8);
        }
        Self(bits.into())
    }

    /// The seats in the set, in order.
    pub fn seats(&self) -> impl Iterator<Item = u32> + '_ {
        (0..self.0.len() as u32 * 8)
            .filter(|seat| self.0[*seat as usize / 8] >> (seat % 8) & 1 == 1)
    }
}

/// Whether the groups are non-empty, disjoint sets of members that together make a quorum.
fn is_quorum<'a>(committee: &Committee, groups: impl Iterator<Item = &'a Signers>) -> bool {
    let mut seen = vec![false; committee.size()];
    let mut count = 0;
    for group in groups {
        let before = count;
        if group.0.len() != committee.size().div_ceil(8) {
            return false;
        }
        for seat in group.seats() {
            match seen.get_mut(seat as usize) {
                Some(seen) if !*seen => *seen = true,
                _ => return false,
            }
            count += 1;
        }
        if count == before {
            return false;
        }
    }
    count >= committee.quorum()
}

/// A block's quorum certificate: N−f votes in one signature.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Qc {
    /// The block's epoch.
    pub epoch: u64,
    /// The round of the votes. Under CBFT it is the block's; under LBFT and NCCU it may be a later
    /// one of the block's height, and may differ from node to node.
    pub round: u64,
    /// The block's hash.
    pub block: Hash,
    /// Who voted.
    pub signers: Signers,
    /// The compressed sum of their signatures.
    pub signature: [u8; 96],
}

impl Qc {
    /// The bytes that the voters signed. They end with the block's hash.
    pub fn message(&self, genesis: &Hash) -> Bytes {
        Statement::Vote {
            round: self.round,
            block: self.block,
        }
        .bytes(genesis, self.epoch)
    }

    /// The certificate in the form that a verifier takes.
    pub fn certificate(&self, genesis: &Hash) -> Certificate {
        self.certificate_of(self.message(genesis))
    }

    fn certificate_of(&self, message: Bytes) -> Certificate {
        let group = SignerGroup {
            message,
            signers: self.signers.0.clone(),
        };
        Certificate {
            groups: vec![group],
            signature: self.signature,
        }
    }

    pub(crate) fn is_well_formed(&self, committee: &Committee) -> bool {
        is_quorum(committee, [&self.signers].into_iter())
    }
}

/// N−f first-phase votes of one round for one block: LBFT's P-certificate, and NCCU's lockset with
/// a quorum. It allows a lock, and commits nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Prepared {
    pub(crate) votes: Qc,
}

impl Prepared {
    pub(crate) fn certificate(&self, genesis: &Hash) -> Certificate {
        let Qc {
            epoch,
            round,
            block,
            ..
        } = self.votes;
        let statement = Statement::Prepare { round, block };
        self.votes.certificate_of(statement.bytes(genesis, epoch))
    }
}

/// The validators that left a view with the same highest QC.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Claim {
    pub round: Option<u64>,
    pub signers: Signers,
}

/// Proof that N−f validators left a view.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ViewChangeQc {
    pub(crate) epoch: u64,
    pub(crate) view: u64,
    /// In rising order of round.
    pub(crate) claims: Vec<Claim>,
    pub(crate) signature: [u8; 96],
}

impl ViewChangeQc {
    pub(crate) fn highest_claim(&self) -> Option<u64> {
        self.claims.last().and_then(|claim| claim.round)
    }

    pub(crate) fn certificate(&self, genesis: &Hash) -> Certificate {
        let group = |claim: &Claim| SignerGroup {
            message: Statement::ViewChange {
                view: self.view,
                claim: claim.round,
            }
            .bytes(genesis, self.epoch),
            signers: claim.signers.0.clone(),
        };
        Certificate {
            groups: self.claims.iter().map(group).collect(),
            signature: self.signature,
        }
    }

    /// Rule 7: one group per claim, and N−f distinct signers.
    pub(crate) fn is_well_formed(&self, committee: &Committee) -> bool {
        self.claims.is_sorted_by(|low, high| low.round < high.round)
            && is_quorum(committee, self.claims.iter().map(|claim| &claim.signers))
    }
}

impl Field for Signers {
    fn put(&self, out: &mut Vec<u8>) {
        put_bytes(&self.0, out);
    }
    fn take(input: &mut &[u8]) -> Result<Self, DecodeError> {
        take_bytes(input, "signer bitmap", MAX_MEMBERS / 8).map(Self)
    }
}

impl Listed for Claim {
    const LIST: &'static str = "list of claims";
    const LIMIT: usize = MAX_MEMBERS;
}

struct_field!(Qc: epoch, round, block, signers, signature);
struct_field!(Prepared: votes);
struct_field!(Claim: round, signers);
struct_field!(ViewChangeQc: epoch, view, claims, signature);
codec!(Qc);
