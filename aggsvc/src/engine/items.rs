//! Lists whose items are judged independently, and so may be cut into slices or merged.

use std::{ops::Range, sync::Arc};

use bytes::Bytes;
use quorate_kernels::{Certificate, Committee, Possession, SignatureSet, Verdict, Verifier};

use super::cost::{self, Cost};

pub(crate) enum Items {
    Sets {
        sets: Vec<SignatureSet>,
        dst: Bytes,
    },
    Possessions(Vec<Possession>),
    Certificates {
        certificates: Vec<Certificate>,
        committee: Arc<Committee>,
    },
}

impl Items {
    pub(super) fn kind(&self) -> &'static str {
        match self {
            Self::Sets { .. } => "signature",
            Self::Possessions(_) => "proof",
            Self::Certificates { .. } => "certificate",
        }
    }

    pub(super) fn len(&self) -> usize {
        match self {
            Self::Sets { sets, .. } => sets.len(),
            Self::Possessions(possessions) => possessions.len(),
            Self::Certificates { certificates, .. } => certificates.len(),
        }
    }

    pub(super) fn cost(&self, index: usize) -> Cost {
        match self {
            Self::Sets { sets, .. } => cost::of_set(&sets[index]),
            Self::Possessions(possessions) => cost::of_possession(&possessions[index]),
            Self::Certificates { certificates, .. } => cost::of_certificate(&certificates[index]),
        }
    }

    pub(super) fn judge(&self, verifier: &Verifier, range: Range<usize>) -> Vec<Verdict> {
        match self {
            Self::Sets { sets, dst } => verifier.verify_batch(&sets[range], dst),
            Self::Possessions(possessions) => verifier.verify_possession(&possessions[range]),
            Self::Certificates {
                certificates,
                committee,
            } => verifier.verify_certificates(committee, &certificates[range]),
        }
    }

    /// Moves `other`'s items to the end of this list, if they are judged by the same rule.
    pub(super) fn absorb(&mut self, other: &mut Self) -> bool {
        match (self, other) {
            (
                Self::Sets { sets, dst },
                Self::Sets {
                    sets: more,
                    dst: other,
                },
            ) if dst == other => sets.append(more),
            (Self::Possessions(possessions), Self::Possessions(more)) => possessions.append(more),
            (
                Self::Certificates {
                    certificates,
                    committee,
                },
                Self::Certificates {
                    certificates: more,
                    committee: other,
                },
            ) if committee.id() == other.id() => certificates.append(more),
            _ => return false,
        }
        true
    }
}
