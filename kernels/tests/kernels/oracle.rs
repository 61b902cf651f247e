//! Verdicts by blst's own API, one item at a time, sharing no code with the library.

use blst::BLST_ERROR;
use blst::min_pk::{AggregatePublicKey, PublicKey, Signature};
use bytes::Bytes;
use quorate_kernels::*;

fn summed_key(keys: &[Bytes]) -> Option<PublicKey> {
    let keys: Vec<PublicKey> = keys
        .iter()
        .map(|key| PublicKey::key_validate(key).ok())
        .collect::<Option<_>>()?;
    let sum = AggregatePublicKey::aggregate(&keys.iter().collect::<Vec<_>>(), false)
        .ok()?
        .to_public_key();
    sum.validate().ok().map(|()| sum)
}

fn equation(signature: &[u8], messages: &[&[u8]], keys: &[PublicKey], dst: &[u8]) -> Verdict {
    let Ok(signature) = Signature::sig_validate(signature, true) else {
        return Verdict::MalformedSignature;
    };
    match signature.aggregate_verify(
        false,
        messages,
        dst,
        &keys.iter().collect::<Vec<_>>(),
        false,
    ) {
        BLST_ERROR::BLST_SUCCESS => Verdict::Valid,
        _ => Verdict::WrongSignature,
    }
}

pub fn set(set: &SignatureSet) -> Verdict {
    match summed_key(&set.public_keys) {
        Some(key) => equation(&set.signature, &[&set.message], &[key], SIGNATURE_DST),
        None => Verdict::MalformedKey,
    }
}

pub fn ietf_proof(key: &Bytes, proof: &[u8]) -> Verdict {
    match summed_key(std::slice::from_ref(key)) {
        Some(key) => equation(proof, &[&key.compress()], &[key], POSSESSION_DST),
        None => Verdict::MalformedKey,
    }
}

/// For a committee with equal weights and a stated quorum.
pub fn certificate(committee: &CommitteeSpec, certificate: &Certificate) -> Verdict {
    let members = committee.members.len();
    let seats_of = |group: &SignerGroup| {
        let seats: Vec<usize> = (0..8 * group.signers.len())
            .filter(|seat| group.signers[seat / 8] >> (seat % 8) & 1 == 1)
            .collect();
        (group.signers.len() == members.div_ceil(8) && *seats.last()? < members).then_some(seats)
    };
    let groups: Vec<Vec<usize>> = certificate.groups.iter().filter_map(seats_of).collect();
    let key_of = |seats: &Vec<usize>| {
        summed_key(
            &seats
                .iter()
                .map(|&seat| committee.members[seat].public_key.clone())
                .collect::<Vec<_>>(),
        )
    };
    let Some(keys) = groups.iter().map(key_of).collect::<Option<Vec<_>>>() else {
        return Verdict::MalformedKey;
    };
    let distinct: std::collections::HashSet<_> = groups.iter().flatten().collect();
    if groups.is_empty() || groups.len() != certificate.groups.len() {
        Verdict::MalformedSigners
    } else if distinct.len() != groups.concat().len() {
        Verdict::DuplicateSigner
    } else if (distinct.len() as u64) < committee.quorum {
        Verdict::BelowQuorum
    } else {
        let messages: Vec<&[u8]> = certificate
            .groups
            .iter()
            .map(|group| &group.message[..])
            .collect();
        equation(&certificate.signature, &messages, &keys, SIGNATURE_DST)
    }
}
