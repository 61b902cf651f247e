//! The signatures of a simulation.

use super::rng::mix;
use crate::{Certificate, Committee, PeerId, Scheme, SignatureCheck, Signer, Signers, VoteGroup};

/// What a sidecar and a key file do for a node.
pub(crate) trait Crypto {
    fn signer(&self, key: usize) -> Box<dyn Signer>;
    fn verify(&self, check: &SignatureCheck) -> bool;
    fn verify_certificate(&self, committee: &Committee, certificate: &Certificate) -> bool;
    /// The sum of the good votes if they are a quorum, and the seats of the others.
    fn aggregate(
        &self,
        committee: &Committee,
        groups: &[VoteGroup],
    ) -> (Option<[u8; 96]>, Vec<u32>);
}

/// A signature is key × digest, modulo 2⁶⁴. Anyone could forge one, but it adds up as BLS does.
pub(crate) struct StandIn;

pub(crate) struct StandInSigner(pub usize);

fn padded<const N: usize>(value: u64) -> [u8; N] {
    let mut bytes = [0; N];
    bytes[..8].copy_from_slice(&value.to_le_bytes());
    bytes
}

fn word(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .take(8)
        .rev()
        .fold(0, |word, byte| word << 8 | u64::from(*byte))
}

fn digest(scheme: Scheme, message: &[u8]) -> u64 {
    message
        .chunks(8)
        .fold(scheme as u64 + 1, |digest, chunk| mix(digest ^ word(chunk)))
        | 1
}

/// The position in the population of the node with this identity.
pub(crate) fn key_of(identity: &PeerId) -> usize {
    (word(&identity.0) / 2) as usize
}

impl StandInSigner {
    fn secret(&self) -> u64 {
        mix(self.0 as u64 + 1) | 1
    }
}

impl Signer for StandInSigner {
    fn identity(&self) -> PeerId {
        PeerId(padded(self.0 as u64 * 2 + 1))
    }
    fn bls_key(&self) -> [u8; 48] {
        padded(self.secret())
    }
    fn sign_proposal(&self, message: &[u8]) -> [u8; 64] {
        padded(word(&self.identity().0).wrapping_mul(digest(Scheme::Identity, message)))
    }
    fn sign_vote(&self, message: &[u8]) -> [u8; 192] {
        padded(self.secret().wrapping_mul(digest(Scheme::Vote, message)))
    }
    fn sign_seed(&self, message: &[u8]) -> [u8; 96] {
        padded(self.secret().wrapping_mul(digest(Scheme::Seed, message)))
    }
}

fn key_sum(committee: &Committee, seats: impl Iterator<Item = u32>) -> u64 {
    seats.fold(0, |sum, seat| {
        sum.wrapping_add(word(&committee.member(seat).bls_key))
    })
}

impl Crypto for StandIn {
    fn signer(&self, key: usize) -> Box<dyn Signer> {
        Box::new(StandInSigner(key))
    }

    fn verify(&self, check: &SignatureCheck) -> bool {
        let expected = word(&check.public_key).wrapping_mul(digest(check.scheme, &check.message));
        word(&check.signature) == expected
    }

    /// It leaves counting the signers to the core, so that the core's own count is what is tested.
    fn verify_certificate(&self, committee: &Committee, certificate: &Certificate) -> bool {
        let sum = certificate.groups.iter().try_fold(0u64, |sum, group| {
            let keys = key_sum(committee, Signers(group.signers.clone()).seats());
            let part = keys.wrapping_mul(digest(Scheme::Vote, &group.message));
            (keys != 0).then_some(sum.wrapping_add(part))
        });
        sum == Some(word(&certificate.signature))
    }

    fn aggregate(
        &self,
        committee: &Committee,
        groups: &[VoteGroup],
    ) -> (Option<[u8; 96]>, Vec<u32>) {
        let (mut sum, mut count, mut rejected) = (0u64, 0, Vec::new());
        for group in groups {
            let digest = digest(Scheme::Vote, &group.message);
            let mut good = Vec::with_capacity(group.votes.len());
            for (seat, signature) in &group.votes {
                let expected = word(&committee.member(*seat).bls_key).wrapping_mul(digest);
                if word(signature) == expected {
                    &mut good
                } else {
                    &mut rejected
                }
                .push(*seat);
            }
            match key_sum(committee, good.iter().copied()) {
                0 => rejected.extend(good),
                keys => {
                    sum = sum.wrapping_add(keys.wrapping_mul(digest));
                    count += good.len();
                }
            }
        }
        ((count >= committee.quorum()).then(|| padded(sum)), rejected)
    }
}
