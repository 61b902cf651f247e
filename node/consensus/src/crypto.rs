//! The signatures that the core asks for, and the checks that it hands out.

use bytes::Bytes;

use crate::{Member, PeerId};

/// A node's secret keys. The core decides what may be signed, and calls these on its own thread.
pub trait Signer: Send {
    /// The Ed25519 public key.
    fn identity(&self) -> PeerId;
    /// The compressed BLS public key.
    fn bls_key(&self) -> [u8; 48];
    /// Signs under [`Scheme::Identity`].
    fn sign_proposal(&self, message: &[u8]) -> [u8; 64];
    /// Signs under [`Scheme::Vote`], uncompressed.
    fn sign_vote(&self, message: &[u8]) -> [u8; 192];
    /// Signs under [`Scheme::Seed`], compressed.
    fn sign_seed(&self, message: &[u8]) -> [u8; 96];
}

/// A way of signing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scheme {
    /// Ed25519, with the identity key.
    Identity,
    /// BLS under the tag `BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_`.
    Vote,
    /// BLS under the tag [`SEED_DST`](crate::SEED_DST).
    Seed,
}

/// One signature to verify.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SignatureCheck {
    /// How it was made.
    pub scheme: Scheme,
    /// The signer's key: 32 bytes for Ed25519, 48 for BLS.
    pub public_key: Bytes,
    /// The signed bytes.
    pub message: Bytes,
    /// The signature.
    pub signature: Bytes,
}

impl SignatureCheck {
    pub(crate) fn new(scheme: Scheme, signer: &Member, message: Bytes, signature: &[u8]) -> Self {
        let key: &[u8] = match scheme {
            Scheme::Identity => &signer.identity.0,
            Scheme::Vote | Scheme::Seed => &signer.bls_key,
        };
        Self {
            scheme,
            public_key: Bytes::copy_from_slice(key),
            message,
            signature: Bytes::copy_from_slice(signature),
        }
    }
}

/// An aggregate signature to verify against a committee, under [`Scheme::Vote`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Certificate {
    /// Who signed what.
    pub groups: Vec<SignerGroup>,
    /// The compressed sum of all their signatures.
    pub signature: [u8; 96],
}

/// The signers of one message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SignerGroup {
    /// The signed bytes.
    pub message: Bytes,
    /// A bitmap, laid out as [`Signers`](crate::Signers) is.
    pub signers: Bytes,
}

/// Unverified votes for one message. No seat is in two groups of a request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VoteGroup {
    /// The signed bytes.
    pub message: Bytes,
    /// Each voter's seat and uncompressed signature.
    pub votes: Vec<(u32, [u8; 192])>,
}
