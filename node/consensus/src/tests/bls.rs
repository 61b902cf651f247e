//! Real BLS signatures for the simulator. Identity keys stay stand-ins.

use bytes::Bytes;
use quorate_kernels::{self as kernels, SIGNATURE_DST, SecretKey, Verdict, Verifier};

use crate::sim::crypto::{Crypto, StandIn, StandInSigner};
use crate::{Certificate, Committee, PeerId, SEED_DST, Scheme, SignatureCheck, Signer, VoteGroup};

/// The order of the groups, in two halves.
const ORDER: (u128, u128) = (
    0x73eda753299d7d483339d80809a1d805,
    0x53bda402fffe5bfeffffffff00000001,
);

pub(super) struct RealBls {
    verifier: Verifier,
    /// This key is the opposite of the one before it.
    opposite: Option<usize>,
}

struct Keys(StandInSigner, SecretKey);

impl Signer for Keys {
    fn identity(&self) -> PeerId {
        self.0.identity()
    }
    fn bls_key(&self) -> [u8; 48] {
        self.1.public_key()
    }
    fn sign_proposal(&self, message: &[u8]) -> [u8; 64] {
        self.0.sign_proposal(message)
    }
    fn sign_vote(&self, message: &[u8]) -> [u8; 192] {
        self.1.sign(message, SIGNATURE_DST).uncompressed()
    }
    fn sign_seed(&self, message: &[u8]) -> [u8; 96] {
        self.1.sign(message, SEED_DST).compressed()
    }
}

impl RealBls {
    pub(super) fn new(opposite: Option<usize>) -> Self {
        let mut config = kernels::Config::default();
        config.threads = 1;
        Self {
            verifier: Verifier::new(config).unwrap(),
            opposite,
        }
    }

    fn committee(&self, committee: &Committee) -> kernels::Committee {
        let members = committee
            .members()
            .iter()
            .map(|member| kernels::Possession {
                public_key: Bytes::copy_from_slice(&member.bls_key),
                proof: None,
            });
        let spec = kernels::CommitteeSpec {
            members: members.collect(),
            trust_keys: true,
            ..Default::default()
        };
        self.verifier.committee(&spec).unwrap()
    }
}

impl Crypto for RealBls {
    fn signer(&self, key: usize) -> Box<dyn Signer> {
        let secret = |key: usize| u128::from(crate::sim::rng::mix(key as u64 + 1));
        let (high, low) = match self.opposite {
            Some(opposite) if opposite == key => (ORDER.0, ORDER.1 - secret(key - 1)),
            _ => (0, secret(key)),
        };
        let secret = SecretKey::from_bytes(&[high.to_be_bytes(), low.to_be_bytes()].concat());
        Box::new(Keys(StandInSigner(key), secret.unwrap()))
    }

    fn verify(&self, check: &SignatureCheck) -> bool {
        let dst = match check.scheme {
            Scheme::Identity => return StandIn.verify(check),
            Scheme::Vote => SIGNATURE_DST,
            Scheme::Seed => SEED_DST,
        };
        let SignatureCheck {
            public_key,
            message,
            signature,
            ..
        } = check.clone();
        let set = kernels::SignatureSet {
            public_keys: vec![public_key],
            message,
            signature,
        };
        self.verifier.verify_batch(&[set], dst) == [Verdict::Valid]
    }

    fn verify_certificate(&self, committee: &Committee, certificate: &Certificate) -> bool {
        let groups = (certificate.groups.iter().cloned()).map(|group| kernels::SignerGroup {
            message: group.message,
            signers: group.signers,
        });
        let signature = Bytes::copy_from_slice(&certificate.signature);
        let certificate = kernels::Certificate {
            groups: groups.collect(),
            signature,
        };
        self.verifier
            .verify_certificates(&self.committee(committee), &[certificate])
            == [Verdict::Valid]
    }

    fn aggregate(
        &self,
        committee: &Committee,
        groups: &[VoteGroup],
    ) -> (Option<[u8; 96]>, Vec<u32>) {
        let vote = |(signer, signature): &(u32, [u8; 192])| kernels::Vote {
            signer: *signer,
            signature: Bytes::copy_from_slice(signature),
        };
        let converted: Vec<_> = (groups.iter())
            .map(|group| kernels::VoteGroup {
                message: group.message.clone(),
                votes: group.votes.iter().map(vote).collect(),
            })
            .collect();
        let formed = self
            .verifier
            .aggregate(&self.committee(committee), &converted, false);
        let seat = |at: &kernels::RejectedVote| groups[at.group as usize].votes[at.vote as usize].0;
        let signature = formed
            .certificate
            .map(|certificate| certificate.signature[..].try_into().unwrap());
        (signature, formed.rejected.iter().map(seat).collect())
    }
}
