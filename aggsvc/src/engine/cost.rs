//! Estimates of work, in microseconds of one core.
//!
//! They decide what counts as small, how much may queue and where batches are cut, so they need
//! only be right within a small factor. Bytes are overcharged, which lets cost bound size too.

use quorate_kernels::{Certificate, CommitteeSpec, Possession, Proof, SignatureSet, VoteGroup};

pub(crate) type Cost = u64;

/// One hash to the curve and one Miller loop.
pub(crate) const SIGNATURE: Cost = 400;
/// Up to this a request is small: about 75 signatures, or a certificate from 1,100 votes.
pub(crate) const SMALL: Cost = 80 * SIGNATURE;

const KEY: Cost = 10;
const VOTE: Cost = 20;
const BYTES_PER_MICROSECOND: usize = 16;

fn of_bytes(length: usize) -> Cost {
    (length / BYTES_PER_MICROSECOND) as Cost
}

pub(crate) fn of_set(set: &SignatureSet) -> Cost {
    let keys: Cost = set
        .public_keys
        .iter()
        .map(|key| KEY.max(of_bytes(key.len())))
        .sum();
    SIGNATURE + keys + of_bytes(set.message.len() + set.signature.len())
}

pub(crate) fn of_possession(possession: &Possession) -> Cost {
    let proof = match &possession.proof {
        Some(Proof::Bls(proof)) => proof.len(),
        Some(Proof::Schnorr(proof)) => {
            proof.commitment.len() + proof.response.len() + proof.context.len()
        }
        None => 0,
    };
    SIGNATURE + of_bytes(possession.public_key.len() + proof)
}

pub(crate) fn of_certificate(certificate: &Certificate) -> Cost {
    let groups = certificate.groups.iter();
    let groups: Cost = groups
        .map(|group| SIGNATURE + group.signers.len() as Cost + of_bytes(group.message.len()))
        .sum();
    groups.max(SIGNATURE) + of_bytes(certificate.signature.len())
}

pub(crate) fn of_votes(groups: &[VoteGroup], verify_each: bool) -> Cost {
    let per_vote = if verify_each { 2 * VOTE } else { VOTE };
    let of_group = |group: &VoteGroup| {
        let votes: Cost = group
            .votes
            .iter()
            .map(|vote| per_vote + of_bytes(vote.signature.len()))
            .sum();
        SIGNATURE + of_bytes(group.message.len()) + votes
    };
    // A signer's later votes stay outside the sum, so each may need a check of its own.
    let mut signers: Vec<u32> = groups
        .iter()
        .flat_map(|group| &group.votes)
        .map(|vote| vote.signer)
        .collect();
    signers.sort_unstable();
    let repeats = signers.windows(2).filter(|pair| pair[0] == pair[1]).count() as Cost;
    (2 + repeats) * SIGNATURE + groups.iter().map(of_group).sum::<Cost>()
}

pub(crate) fn of_committee(spec: &CommitteeSpec) -> Cost {
    let of_member = |member: &Possession| match member.proof {
        Some(_) => of_possession(member),
        None => SIGNATURE / 5 + of_bytes(member.public_key.len()),
    };
    spec.members.iter().map(of_member).sum()
}
