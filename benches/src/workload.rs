//! Fresh signed inputs, all compressed.

use blst::min_pk::PublicKey;
use quorate_aggsvc::Bytes;
use quorate_kernels::{
    Certificate, CommitteeSpec, Possession, SIGNATURE_DST, SecretKey, SignatureSet, SignerGroup,
    Vote, VoteGroup,
};
use rand::seq::index;
use rayon::prelude::*;

/// Validators whose keys both sides have seen before the clock starts.
pub struct Validators {
    /// Short enough to add up without reduction. A verifier cannot tell.
    secrets: Vec<u128>,
    pub encoded_keys: Vec<Bytes>,
    /// The baselines' cache.
    pub keys: Vec<PublicKey>,
}

fn secret_key(secret: u128) -> SecretKey {
    SecretKey::from_bytes([[0; 16], secret.to_be_bytes()].as_flattened())
        .expect("above zero and below the order")
}

fn fresh_message() -> Bytes {
    Bytes::copy_from_slice(&rand::random::<[u8; 32]>())
}

fn sign(secret: u128, message: &[u8]) -> Bytes {
    secret_key(secret).sign(message, SIGNATURE_DST).into()
}

impl Validators {
    pub fn new(count: usize) -> Self {
        let secrets: Vec<u128> = (0..count)
            .map(|_| rand::random_range(1..1 << 100))
            .collect();
        let derive = |&secret: &u128| {
            let encoded = secret_key(secret).public_key();
            (
                Bytes::copy_from_slice(&encoded),
                PublicKey::uncompress(&encoded).expect("a key just made"),
            )
        };
        let (encoded_keys, keys) = secrets.par_iter().map(derive).unzip();
        Self {
            secrets,
            encoded_keys,
            keys,
        }
    }

    pub fn quorum(&self) -> usize {
        self.keys.len() - (self.keys.len() - 1) / 3
    }

    pub fn committee(&self) -> CommitteeSpec {
        let members = self.encoded_keys.iter().map(|key| Possession {
            public_key: key.clone(),
            proof: None,
        });
        CommitteeSpec {
            members: members.collect(),
            trust_keys: true,
            ..CommitteeSpec::default()
        }
    }

    fn random_seats(&self, count: usize) -> Vec<usize> {
        index::sample(&mut rand::rng(), self.keys.len(), count).into_vec()
    }

    /// Votes of `count` random members on a fresh message.
    pub fn votes(&self, count: usize) -> VoteGroup {
        let message = fresh_message();
        let vote = |seat: usize| Vote {
            signer: seat as u32,
            signature: sign(self.secrets[seat], &message),
        };
        VoteGroup {
            votes: self.random_seats(count).into_par_iter().map(vote).collect(),
            message,
        }
    }

    /// A well-formed signature on something else.
    pub fn wrong_signature(&self) -> Bytes {
        sign(self.secrets[0], &fresh_message())
    }

    /// Certificates on fresh messages, each by a random quorum.
    pub fn certificates(&self, count: usize) -> Vec<Certificate> {
        let certificate = |_| {
            let (message, seats) = (fresh_message(), self.random_seats(self.quorum()));
            let mut signers = vec![0; self.keys.len().div_ceil(8)];
            seats
                .iter()
                .for_each(|seat| signers[seat / 8] |= 1 << (seat % 8));
            Certificate {
                signature: sign(seats.iter().map(|&seat| self.secrets[seat]).sum(), &message),
                groups: vec![SignerGroup {
                    message,
                    signers: signers.into(),
                }],
            }
        };
        (0..count).into_par_iter().map(certificate).collect()
    }

    /// A signature by each of the first `count` validators, each on a fresh message.
    pub fn sets(&self, count: usize) -> Vec<SignatureSet> {
        let set = |seat: usize| {
            let message = fresh_message();
            let signature = sign(self.secrets[seat], &message);
            SignatureSet {
                public_keys: vec![self.encoded_keys[seat].clone()],
                message,
                signature,
            }
        };
        (0..count).into_par_iter().map(set).collect()
    }

    /// Like [`Validators::sets`], with each signature on another message than the one given.
    pub fn wrong_sets(&self, count: usize) -> Vec<SignatureSet> {
        self.sets(count)
            .into_iter()
            .map(|set| SignatureSet {
                message: fresh_message(),
                ..set
            })
            .collect()
    }
}

/// Both kinds of proof, for the same keys that nobody has seen.
pub struct Proofs {
    pub ietf: Vec<Possession>,
    pub schnorr: Vec<Possession>,
}

impl Proofs {
    pub fn new(count: usize) -> Self {
        let prove = |_| {
            let key = SecretKey::generate();
            (
                key.prove_possession(),
                key.prove_knowledge(&fresh_message()),
            )
        };
        let (ietf, schnorr) = (0..count).into_par_iter().map(prove).unzip();
        Self { ietf, schnorr }
    }
}
