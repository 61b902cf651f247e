//! What an operator publishes to join a chain, in genesis or by transaction.

use std::path::Path;

use anyhow::{Context, Error, Result, bail, ensure};
use borsh::{BorshDeserialize, BorshSerialize};
use bytes::Bytes;
use quorate_consensus::{Member, PeerId};
use quorate_kernels::{Possession, Proof, SchnorrProof, SecretKey};
use serde::{Deserialize, Serialize};

use super::{Ed25519Key, Signed};
use crate::config::files::{self, as_hex};
use crate::config::{GenesisMember, GenesisProof, check_address};

/// A node's public keys and address, with proof that one party holds both secret keys.
///
/// The Schnorr proof ties the BLS key to the chain and the identity key. The identity key's
/// signature ties both to the address and the owner. So no part can be reused by someone else.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Registration {
    /// The name of the chain that it is for.
    pub chain_id: String,
    /// The compressed BLS key.
    #[serde(with = "as_hex")]
    pub public_key: [u8; 48],
    /// The Ed25519 key of the node's connections and proposals.
    #[serde(with = "as_hex")]
    pub identity: [u8; 32],
    /// Where peers reach the node, as `HOST:PORT`.
    pub address: String,
    /// The account that bonds the stake.
    #[serde(with = "as_hex")]
    pub owner: [u8; 32],
    /// The Schnorr proof of possession: commitment, then response.
    #[serde(with = "as_hex")]
    pub proof: [u8; 80],
    /// The identity key's signature on the chain's name, the BLS key, the owner and the address.
    #[serde(with = "as_hex")]
    pub endorsement: [u8; 64],
}

impl Registration {
    /// Proves possession of `key` and `identity` to the chain named `chain_id`.
    pub fn prove(
        chain_id: &str,
        key: &SecretKey,
        identity: &Ed25519Key,
        address: &str,
        owner: [u8; 32],
    ) -> Result<Self> {
        check_name(chain_id).context("the chain's name")?;
        check_address(address).map_err(Error::msg)?;
        let context = proof_context(chain_id, &identity.public_key());
        let Some(Proof::Schnorr(proof)) = key.prove_knowledge(&context).proof else {
            bail!("the key gave no Schnorr proof");
        };
        let mut registration = Self {
            chain_id: chain_id.into(),
            public_key: key.public_key(),
            identity: identity.public_key(),
            address: address.into(),
            owner,
            proof: [proof.commitment, proof.response].concat()[..].try_into()?,
            endorsement: [0; 64],
        };
        registration.endorsement = identity.sign(&registration.endorsed_bytes());
        Ok(registration)
    }

    /// Reads the file that `quorate keys prove` writes, and checks all but its Schnorr proof.
    pub fn load(path: &Path) -> Result<Self> {
        let registration: Self = files::read_json(path)?;
        ensure!(
            registration.signed_endorsement().is_valid(),
            "{}: the endorsement does not match; after a change, run `quorate keys prove` again",
            path.display()
        );
        Ok(registration)
    }

    /// Its entry in a genesis file.
    pub fn with_stake(self, stake: u64) -> GenesisMember {
        GenesisMember {
            public_key: self.public_key,
            identity: self.identity,
            address: self.address,
            owner: self.owner,
            stake,
            proof: GenesisProof::Schnorr(self.proof),
        }
    }

    pub(crate) fn member(&self) -> Member {
        Member {
            bls_key: self.public_key,
            identity: PeerId(self.identity),
            address: self.address.clone(),
        }
    }

    pub(crate) fn signed_endorsement(&self) -> Signed {
        Signed::new(&self.identity, &self.endorsed_bytes(), &self.endorsement)
    }

    pub(crate) fn endorsed_bytes(&self) -> Vec<u8> {
        [
            &b"quorate/endorsement/1"[..],
            &(self.chain_id.len() as u64).to_be_bytes(),
            self.chain_id.as_bytes(),
            &self.public_key,
            &self.owner,
            self.address.as_bytes(),
        ]
        .concat()
    }
}

pub(crate) fn check_name(name: &str) -> Result<()> {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
    ensure!(
        (1..=64).contains(&name.len()) && name.bytes().all(is_allowed),
        "a name has 1 to 64 letters, digits, dots, dashes and underscores"
    );
    Ok(())
}

fn proof_context(chain_id: &str, identity: &[u8; 32]) -> Vec<u8> {
    [&b"quorate/register/1"[..], identity, chain_id.as_bytes()].concat()
}

/// The claim that the sidecar judges. The context is the verifier's own, never the prover's.
pub(crate) fn schnorr_possession(chain_id: &str, member: &Member, proof: &[u8; 80]) -> Possession {
    Possession {
        public_key: Bytes::copy_from_slice(&member.bls_key),
        proof: Some(Proof::Schnorr(SchnorrProof {
            commitment: Bytes::copy_from_slice(&proof[..48]),
            response: Bytes::copy_from_slice(&proof[48..]),
            context: proof_context(chain_id, &member.identity.0).into(),
        })),
    }
}
