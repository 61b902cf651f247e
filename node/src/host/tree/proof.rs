//! Proofs that a key has a value, or has none, under a state root.

use anyhow::Result;
use bytes::Bytes;
use jmt::proof::SparseMerkleProof;
use jmt::{KeyHash, RootHash, Sha256Jmt};
use quorate_consensus::Hash;
use sha2::Sha256;

use super::reader::Reader;
use super::{Root, Stored};
use crate::application::application_key;

/// A sparse Merkle proof, in the Borsh encoding of the `jmt` crate.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StateProof(pub Bytes);

/// A proof does not show what it was said to.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the proof does not lead from this key and value to the state root")]
#[non_exhaustive]
pub struct InvalidProof;

impl StateProof {
    /// Checks that `key` has `value` in the state whose root is `root`.
    pub fn verify(&self, root: Hash, key: &[u8], value: Option<&[u8]>) -> Result<(), InvalidProof> {
        let proof: SparseMerkleProof<Sha256> =
            borsh::from_slice(&self.0).map_err(|_| InvalidProof)?;
        let checked = proof.verify(RootHash(root.0), application_key(key), value);
        checked.map_err(|_| InvalidProof)
    }
}

impl Stored {
    pub fn prove(&self, root: Root, key: KeyHash) -> Result<(Option<Bytes>, StateProof)> {
        let reader = Reader::new(self, &[], root.version);
        let (value, proof) = Sha256Jmt::new(&reader).get_with_proof(key, root.version)?;
        let proof = StateProof(borsh::to_vec(&proof)?.into());
        Ok((value.map(Bytes::from), proof))
    }
}
