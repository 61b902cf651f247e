//! The comments of aggsvc.proto, as tests through gRPC. They use the generated types alone, so
//! that a mistake in the crate's own conversions cannot cancel out.

mod aggregate;
mod batch;
mod certificates;
mod committees;

use quorate_aggsvc::{Bytes, Proof};
use quorate_proto::aggsvc::v1::*;
use tonic::{Code, Status};

use crate::{
    fixtures::{key, public_key, sign},
    process::Stub,
};

pub fn member(index: u32) -> Possession {
    let Some(Proof::Bls(proof)) = key(index).prove_possession().proof else {
        panic!("an IETF proof")
    };
    Possession {
        public_key: public_key(index),
        proof: Some(possession::Proof::Bls(proof)),
    }
}

pub fn unproven(public_key: Bytes) -> Possession {
    Possession {
        public_key,
        proof: None,
    }
}

pub fn committee(size: u32) -> Committee {
    Committee {
        members: (0..size).map(member).collect(),
        ..Committee::default()
    }
}

pub fn full(committee: Committee) -> Option<CommitteeRef> {
    Some(CommitteeRef {
        committee: Some(committee_ref::Committee::Full(committee)),
    })
}

pub fn by_id(id: Bytes) -> Option<CommitteeRef> {
    Some(CommitteeRef {
        committee: Some(committee_ref::Committee::Id(id)),
    })
}

pub fn set(index: u32, message: &str) -> SignatureSet {
    SignatureSet {
        public_keys: vec![public_key(index)],
        message: message.to_owned().into(),
        signature: sign(index, message),
    }
}

pub fn batch(sets: Vec<SignatureSet>) -> VerifyBatchRequest {
    VerifyBatchRequest {
        sets,
        dst: Bytes::new(),
    }
}

pub fn group(message: &str, signers: &[u32]) -> VoteGroup {
    let votes = signers.iter().map(|&signer| Vote {
        signer,
        signature: sign(signer, message),
    });
    VoteGroup {
        message: message.to_owned().into(),
        votes: votes.collect(),
    }
}

/// The opposite of a compressed point.
fn negated(point: &[u8]) -> Bytes {
    let mut point = point.to_vec();
    point[0] ^= 0x20;
    point.into()
}

fn infinity(length: usize) -> Bytes {
    let mut point = vec![0; length];
    point[0] = 0xC0;
    point.into()
}

/// On the curve, but outside the subgroup: x = 4 in G1, and x = 2 in G2.
fn outside_subgroup(length: usize) -> Bytes {
    let mut point = vec![0; length];
    point[0] = 0x80;
    point[length - 1] = if length == 48 { 4 } else { 2 };
    point.into()
}

/// The generator of G1, whose secret key is 1, in 96 bytes.
fn uncompressed_generator() -> (quorate_aggsvc::SecretKey, Bytes) {
    let mut one = [0; 32];
    one[31] = 1;
    let key = quorate_aggsvc::SecretKey::from_bytes(&one).unwrap();
    let y = "08b3f481e3aaa0f1a09e30ed741d8ae4fcf5e095d5d00af600db18cb2c04b3edd03cc744a2888ae40caa232946c5e7e1";
    let mut point = [&key.public_key()[..], &hex::decode(y).unwrap()].concat();
    point[0] &= 0x1F;
    (key, point.into())
}

pub async fn register(
    stub: &mut Stub,
    committee: Committee,
) -> Result<RegisterCommitteeResponse, Status> {
    Ok(stub
        .register_committee(RegisterCommitteeRequest {
            committee: Some(committee),
        })
        .await?
        .into_inner())
}

async fn aggregate(
    stub: &mut Stub,
    committee: &Committee,
    groups: Vec<VoteGroup>,
    verify_each: bool,
) -> AggregateResponse {
    let request = AggregateRequest {
        committee: full(committee.clone()),
        groups,
        verify_each,
    };
    stub.aggregate(request).await.unwrap().into_inner()
}

async fn judge(
    stub: &mut Stub,
    committee: &Committee,
    certificates: Vec<Certificate>,
) -> Vec<Verdict> {
    let request = VerifyCertificatesRequest {
        committee: full(committee.clone()),
        certificates,
    };
    stub.verify_certificates(request)
        .await
        .unwrap()
        .into_inner()
        .verdicts()
        .collect()
}

#[track_caller]
pub fn assert_refused<T: std::fmt::Debug>(outcome: Result<T, Status>, code: Code, names: &str) {
    let status = outcome.unwrap_err();
    assert!(
        status.code() == code && status.message().contains(names),
        "expected {code:?} naming {names:?}: {status:?}"
    );
}
