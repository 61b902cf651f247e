//! Schnorr proofs, and both kinds together.

use bytes::Bytes;
use num_bigint::BigUint;
use quorate_kernels::Verdict::*;
use quorate_kernels::*;
use sha2::{Digest, Sha256};

use crate::support::*;

/// The challenge as the wire contract words it, with RFC 9380's expansion written out.
fn challenge(key: &[u8], commitment: &[u8], context: &[u8]) -> BigUint {
    let tag = b"QUORATE_POP_SCHNORR_BLS12381G1_XMD:SHA-256_V1";
    let hash = |parts: &[&[u8]]| {
        Sha256::digest([&parts.concat(), &tag[..], &[tag.len() as u8]].concat()).to_vec()
    };
    let seed = hash(&[&[0; 64], key, commitment, context, &[0, 48, 0]]);
    let first = hash(&[&seed, &[1]]);
    let second = hash(&[
        &seed
            .iter()
            .zip(&first)
            .map(|(a, b)| a ^ b)
            .collect::<Vec<_>>(),
        &[2],
    ]);
    BigUint::from_bytes_be(&[first, second].concat()[..48]) % order()
}

/// `commitment` should be `nonce` times the generator, and `error` zero.
fn proof(secret: u32, nonce: u32, commitment: Bytes, error: &BigUint) -> Possession {
    let public_key = public(secret.into());
    let response =
        (challenge(&public_key, &commitment, b"chain") * secret + nonce + error) % order();
    let proof = SchnorrProof {
        commitment,
        response: be_bytes(&response, 32).into(),
        context: "chain".into(),
    };
    Possession {
        public_key,
        proof: Some(Proof::Schnorr(proof)),
    }
}

fn good(count: usize) -> Vec<Possession> {
    (1..=count as u32)
        .map(|secret| {
            proof(
                secret,
                secret + 1,
                public(i64::from(secret) + 1),
                &BigUint::ZERO,
            )
        })
        .collect()
}

fn edited(change: impl FnOnce(&mut SchnorrProof)) -> Possession {
    let mut possession = good(1).remove(0);
    if let Some(Proof::Schnorr(proof)) = &mut possession.proof {
        change(proof);
    }
    possession
}

#[test]
fn each_fault_gets_its_verdict_at_every_size() {
    let plus_order =
        |response: &[u8]| be_bytes(&(BigUint::from_bytes_be(response) + order()), 32).into();
    let cases = [
        (key(5).prove_knowledge(b"any context"), Valid),
        (key(5).prove_possession(), Valid),
        (
            Possession {
                public_key: uncompressed(&public(1)),
                ..edited(|_| ())
            },
            Valid,
        ),
        (
            edited(|proof| proof.context = "another chain".into()),
            WrongSignature,
        ),
        (
            Possession {
                public_key: public(-1),
                ..edited(|_| ())
            },
            WrongSignature,
        ),
        (
            edited(|proof| proof.response = vec![0; 32].into()),
            WrongSignature,
        ),
        (
            edited(|proof| proof.response = plus_order(&proof.response)),
            MalformedSignature,
        ),
        (
            edited(|proof| proof.response = [&[0], &proof.response[..]].concat().into()),
            MalformedSignature,
        ),
        (
            proof(1, 2, uncompressed(&public(2)), &BigUint::ZERO),
            MalformedSignature,
        ),
        (
            proof(1, 2, with_torsion(&public(2)), &BigUint::ZERO),
            MalformedSignature,
        ),
        (
            proof(1, 0, infinity(48), &BigUint::ZERO),
            MalformedSignature,
        ),
        (
            Possession {
                public_key: with_torsion(&public(1)),
                ..edited(|_| ())
            },
            MalformedKey,
        ),
        (
            Possession {
                public_key: infinity(48),
                proof: None,
            },
            MalformedKey,
        ),
        (
            Possession {
                public_key: public(1),
                proof: None,
            },
            MissingProof,
        ),
    ];
    let all = good(170);
    for ((size, at), (case, verdict)) in PLACES
        .into_iter()
        .step_by(2)
        .flat_map(|place| cases.iter().map(move |case| (place, case)))
    {
        let mut proofs = all[..size].to_vec();
        proofs[at] = case.clone();
        for verifier in verifiers() {
            assert_eq!(
                verifier.verify_possession(&proofs),
                valid_except(size, &[(at, *verdict)]),
                "{case:?}"
            );
        }
    }
}

#[test]
fn responses_whose_errors_cancel_are_all_found() {
    let errors = [BigUint::from(1u8), order() - 1u8];
    for (size, step) in [(2, 1), (9, 5), (60, 1), (170, 100)] {
        let mut proofs = good(size);
        let places: Vec<_> = (0..size)
            .step_by(step)
            .map(|at| (at, WrongSignature))
            .collect();
        places
            .iter()
            .zip(errors.iter().cycle())
            .for_each(|(&(at, _), error)| proofs[at] = proof(3, 4, public(4), error));
        for verifier in verifiers() {
            assert_eq!(
                verifier.verify_possession(&proofs),
                valid_except(size, &places)
            );
        }
    }
}

#[test]
fn an_ordinary_signature_on_the_key_is_no_proof() {
    let claim = Possession {
        public_key: public(3),
        proof: Some(Proof::Bls(sign(3, &public(3)))),
    };
    assert_eq!(
        all_verifiers()[0].verify_possession(&[claim]),
        [WrongSignature]
    );
}
