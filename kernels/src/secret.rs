//! Secret keys. They pass only through blst's constant-time code, never through the lanes.

use std::fmt;

use blst::min_pk;
use bytes::Bytes;
use rand::RngCore;
use zeroize::Zeroizing;

use crate::curve::{Scalar, schnorr_challenge};
use crate::{POSSESSION_DST, Possession, Proof, SchnorrProof, SignatureSet, dst_or_default};

/// A BLS secret key, wiped when dropped.
#[derive(Clone)]
pub struct SecretKey(min_pk::SecretKey);

/// The bytes are not a secret key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a BLS secret key is 32 bytes, big-endian, above zero and below the group order")]
#[non_exhaustive]
pub struct InvalidSecretKey;

impl SecretKey {
    /// Draws a key from a generator seeded by the operating system.
    pub fn generate() -> Self {
        let mut seed = Zeroizing::new([0; 32]);
        rand::rng().fill_bytes(&mut *seed);
        Self::from_seed(&seed)
    }

    /// Derives a key by the IETF draft's `KeyGen`.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        Self(min_pk::SecretKey::key_gen(seed, &[]).expect("32 bytes are enough key material"))
    }

    /// Reads the 32 big-endian bytes of [`SecretKey::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, InvalidSecretKey> {
        min_pk::SecretKey::from_bytes(bytes)
            .map(Self)
            .map_err(|_| InvalidSecretKey)
    }

    /// The secret as 32 big-endian bytes.
    pub fn to_bytes(&self) -> Zeroizing<[u8; 32]> {
        Zeroizing::new(self.0.to_bytes())
    }

    /// The compressed public key.
    pub fn public_key(&self) -> [u8; 48] {
        self.0.sk_to_pk().compress()
    }

    /// Signs `message`. An empty `dst` means [`crate::SIGNATURE_DST`].
    pub fn sign(&self, message: &[u8], dst: &[u8]) -> Signature {
        Signature(self.0.sign(message, dst_or_default(dst), &[]))
    }

    /// The public key with its IETF proof of possession.
    pub fn prove_possession(&self) -> Possession {
        let public_key = self.public_key();
        Possession {
            proof: Some(Proof::Bls(self.sign(&public_key, POSSESSION_DST).into())),
            public_key: Bytes::copy_from_slice(&public_key),
        }
    }

    /// The public key with a Schnorr proof that holds only for `context`.
    pub fn prove_knowledge(&self, context: &[u8]) -> Possession {
        let nonce = Self::generate();
        let (public_key, commitment) = (self.public_key(), nonce.public_key());
        let challenge = schnorr_challenge(&public_key, &commitment, context);
        let masked = Zeroizing::new(challenge.times(&self.scalar()));
        let response = nonce.scalar().plus(&masked);
        Possession {
            public_key: Bytes::copy_from_slice(&public_key),
            proof: Some(Proof::Schnorr(SchnorrProof {
                commitment: Bytes::copy_from_slice(&commitment),
                response: Bytes::copy_from_slice(&response.to_be_bytes()),
                context: Bytes::copy_from_slice(context),
            })),
        }
    }

    fn scalar(&self) -> Zeroizing<Scalar> {
        Zeroizing::new(Scalar::reduce(&*self.to_bytes()))
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SecretKey(..)")
    }
}

/// A signature just made. Converting it to [`Bytes`] gives the compressed form.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signature(min_pk::Signature);

impl Signature {
    /// The short form.
    pub fn compressed(&self) -> [u8; 96] {
        self.0.compress()
    }

    /// The long form, which spares the verifier a square root.
    pub fn uncompressed(&self) -> [u8; 192] {
        self.0.serialize()
    }
}

impl From<Signature> for Bytes {
    fn from(signature: Signature) -> Self {
        Self::copy_from_slice(&signature.compressed())
    }
}

/// A valid signature with a key and a message of its own, for self-tests and calibration.
pub(crate) fn sample_set(number: u64) -> SignatureSet {
    let message = number.to_le_bytes();
    let key = SecretKey::from_seed(&std::array::from_fn(|at| message[at % 8]));
    SignatureSet {
        public_keys: vec![key.public_key().to_vec().into()],
        message: message.to_vec().into(),
        signature: key.sign(&message, crate::SIGNATURE_DST).into(),
    }
}
