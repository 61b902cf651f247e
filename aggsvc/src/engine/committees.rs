//! The cache of checked committees.

use std::{collections::HashMap, sync::Arc};

use lru::LruCache;
use quorate_kernels::{Committee, CommitteeId, CommitteeSpec, Proof};
use sha2::{Digest, Sha256};

/// Even the smallest committees are held to this many.
const MAX_COMMITTEES: usize = 512;

/// A hash of every byte of a committee as it was sent. An id leaves out the proofs, so only this
/// shows that the very same members have been checked before.
type Fingerprint = [u8; 32];

/// A committee spelt out, and not yet checked.
pub(crate) struct FullCommittee {
    pub(crate) spec: CommitteeSpec,
    fingerprint: Fingerprint,
}

impl FullCommittee {
    pub(crate) fn new(spec: CommitteeSpec) -> Arc<Self> {
        let mut hash = Sha256::new();
        let mut list = |parts: &[&[u8]]| {
            hash.update([parts.len() as u8]);
            for part in parts {
                hash.update((part.len() as u64).to_le_bytes());
                hash.update(part);
            }
        };
        let CommitteeSpec {
            members,
            weights,
            quorum,
            dst,
            trust_keys,
        } = &spec;
        let weights: Vec<u8> = weights
            .iter()
            .flat_map(|weight| weight.to_le_bytes())
            .collect();
        list(&[
            &weights,
            &quorum.to_le_bytes(),
            dst,
            &[u8::from(*trust_keys)],
        ]);
        for member in members {
            let key = &member.public_key;
            match &member.proof {
                None => list(&[key]),
                Some(Proof::Bls(proof)) => list(&[key, proof]),
                Some(Proof::Schnorr(proof)) => {
                    list(&[key, &proof.commitment, &proof.response, &proof.context])
                }
            }
        }
        Arc::new(Self {
            fingerprint: hash.finalize().into(),
            spec,
        })
    }
}

/// Least recently used goes first. The newest stays even if it alone is past the bound.
pub(super) struct CommitteeCache {
    by_id: LruCache<[u8; 32], (Arc<Committee>, Fingerprint)>,
    ids: HashMap<Fingerprint, CommitteeId>,
    bytes: usize,
    max_bytes: usize,
}

impl CommitteeCache {
    pub(super) fn new(max_bytes: usize) -> Self {
        Self {
            by_id: LruCache::unbounded(),
            ids: HashMap::new(),
            bytes: 0,
            max_bytes,
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn by_id(&mut self, id: CommitteeId) -> Option<Arc<Committee>> {
        self.by_id
            .get(&id.0)
            .map(|(committee, _)| Arc::clone(committee))
    }

    pub(super) fn by_content(&mut self, full: &FullCommittee) -> Option<Arc<Committee>> {
        self.by_id(*self.ids.get(&full.fingerprint)?)
    }

    pub(super) fn insert(&mut self, full: &FullCommittee, committee: Arc<Committee>) {
        let id = committee.id();
        self.bytes += committee.size_in_bytes();
        if let Some(replaced) = self.by_id.put(id.0, (committee, full.fingerprint)) {
            self.forget(replaced);
        }
        self.ids.insert(full.fingerprint, id);
        while self.by_id.len() > MAX_COMMITTEES
            || (self.bytes > self.max_bytes && self.by_id.len() > 1)
        {
            if let Some((_, evicted)) = self.by_id.pop_lru() {
                self.forget(evicted);
            }
        }
    }

    fn forget(&mut self, (committee, fingerprint): (Arc<Committee>, Fingerprint)) {
        self.bytes -= committee.size_in_bytes();
        self.ids.remove(&fingerprint);
    }
}
