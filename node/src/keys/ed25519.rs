//! Ed25519 keys of accounts and node identities. Signatures are judged by ZIP-215, under which a
//! batch and a single check always agree.

use std::fmt;
use std::path::Path;

use anyhow::{Result, anyhow};
use ed25519_zebra::{Signature, SigningKey, VerificationKeyBytes, batch};
use rand::RngCore as _;
use zeroize::Zeroizing;

use super::random_bytes;
use crate::config::files::{self, Readers, to_hex};

/// A secret Ed25519 key, wiped when dropped.
#[derive(Clone)]
pub struct Ed25519Key(Zeroizing<SigningKey>);

impl Ed25519Key {
    /// A new key from the system's randomness.
    pub fn generate() -> Self {
        Self::from_seed(&Zeroizing::new(random_bytes()))
    }

    /// The key with this RFC 8032 seed.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        Self(Zeroizing::new(SigningKey::from_bytes(seed)))
    }

    /// Reads a file that holds the seed in hex.
    pub fn load(path: &Path) -> Result<Self> {
        // The parser's own message could quote the secret.
        let seed = files::parse_hex_array(files::read_text(path)?.trim())
            .map_err(|_| anyhow!("{}: expected a key of 64 hex digits", path.display()))?;
        Ok(Self::from_seed(&Zeroizing::new(seed)))
    }

    /// Writes the seed to a new file that only its owner can read.
    pub fn save(&self, path: &Path) -> Result<()> {
        let mut line = Zeroizing::new([b'\n'; 65]);
        hex::encode_to_slice(self.seed(), &mut line[..64])?;
        files::write_new(path, str::from_utf8(&line[..])?, Readers::Owner)
    }

    /// The public key, which is also the name of the account or the node.
    pub fn public_key(&self) -> [u8; 32] {
        self.0.verification_key().into()
    }

    /// Signs `message`.
    pub fn sign(&self, message: &[u8]) -> [u8; 64] {
        self.0.sign(message).to_bytes()
    }

    pub(crate) fn seed(&self) -> &[u8; 32] {
        self.0.as_bytes()
    }
}

impl fmt::Debug for Ed25519Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Ed25519Key({})", to_hex(self.public_key()))
    }
}

/// A signature with its key and hashed message, ready to be checked.
#[derive(Clone)]
pub(crate) struct Signed(batch::Item);

impl Signed {
    pub fn new(key: &[u8; 32], message: &[u8], signature: &[u8; 64]) -> Self {
        let key = VerificationKeyBytes::from(*key);
        Self((key, Signature::from_bytes(signature), message).into())
    }

    pub fn is_valid(&self) -> bool {
        self.0.clone().verify_single().is_ok()
    }
}

/// Says of each signature whether it is valid. Bad ones cost at most two batch passes and one
/// single check of each signature.
pub(crate) fn verify_batch(signatures: &[Signed]) -> Vec<bool> {
    const GROUP: usize = 32;
    let all_valid = |signatures: &[Signed]| {
        let mut batch = batch::Verifier::new();
        for signed in signatures {
            batch.queue(signed.0.clone());
        }
        batch.verify(Weights(rand::rng())).is_ok()
    };
    if signatures.len() > GROUP && all_valid(signatures) {
        return vec![true; signatures.len()];
    }
    let mut verdicts = Vec::with_capacity(signatures.len());
    for group in signatures.chunks(GROUP) {
        let cleared = group.len() > 1 && all_valid(group);
        verdicts.extend(group.iter().map(|signed| cleared || signed.is_valid()));
    }
    verdicts
}

/// The thread's generator, under the older traits that `ed25519-zebra` asks for. The system's own
/// would cost a call to the kernel for each signature.
struct Weights(rand::rngs::ThreadRng);

impl rand_core::CryptoRng for Weights {}

impl rand_core::RngCore for Weights {
    fn next_u32(&mut self) -> u32 {
        self.0.next_u32()
    }

    fn next_u64(&mut self) -> u64 {
        self.0.next_u64()
    }

    fn fill_bytes(&mut self, bytes: &mut [u8]) {
        self.0.fill_bytes(bytes);
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), rand_core::Error> {
        self.0.fill_bytes(bytes);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bad_signature_leaves_its_neighbours_alone() {
        let key = Ed25519Key::from_seed(&[1; 32]);
        let signature = key.sign(b"signed");
        let claim = |message: &[u8]| Signed::new(&key.public_key(), message, &signature);
        for (count, bad) in [(1, 0), (2, 1), (32, 0), (33, 32), (100, 40)] {
            let mut batch = vec![claim(b"signed"); count];
            assert_eq!(verify_batch(&batch), vec![true; count]);
            batch[bad] = claim(b"other");
            let expected: Vec<_> = (0..count).map(|index| index != bad).collect();
            assert_eq!(verify_batch(&batch), expected);
        }
    }
}
