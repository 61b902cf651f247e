//! Quorum certificates of one committee.

use super::{Pending, settle};
use crate::batch::{Claims, Context, Distinct, Hashes, Signers, Term};
use crate::curve::{G1, G2, Point};
use crate::{Certificate, Committee, Verdict};

pub fn verify_certificates(
    context: &Context,
    committee: &Committee,
    certificates: &[Certificate],
) -> Vec<Verdict> {
    let well_formed = |certificate| well_formed_groups(committee, certificate);
    let signers: Vec<Vec<Signers<'_>>> = certificates.iter().map(well_formed).collect();
    let all_keys = committee.group_keys(context, &signers.concat());

    let mut remaining_keys = &all_keys[..];
    let mut open = Vec::new();
    let mut pending: Pending = Vec::with_capacity(certificates.len());
    for (certificate, signers) in certificates.iter().zip(&signers) {
        let keys;
        (keys, remaining_keys) = remaining_keys.split_at(signers.len());
        let fault = signer_fault(committee, certificate, signers, keys);
        if fault.is_none() {
            open.push((pending.len(), certificate, signers, keys));
        }
        pending.push(fault);
    }

    let mut messages = Distinct::new();
    for group in open
        .iter()
        .flat_map(|(_, certificate, ..)| &certificate.groups)
    {
        messages.position(&group.message[..]);
    }
    let encodings: Vec<&[u8]> = open
        .iter()
        .map(|(_, certificate, ..)| &certificate.signature[..])
        .collect();
    let (hashes, signatures) = rayon::join(
        || Hashes::new(context, messages.values(), &committee.dst),
        || context.subgroup_points::<G2>(&encodings),
    );

    let mut claims = Claims::of_committee(committee.keys());
    for ((place, certificate, signers, keys), signature) in open.into_iter().zip(signatures) {
        let Some(signature) = signature else {
            pending[place] = Some(Verdict::MalformedSignature);
            continue;
        };
        let terms =
            certificate
                .groups
                .iter()
                .zip(signers)
                .zip(keys)
                .map(|((group, &signers), &key)| Term {
                    key,
                    message: messages.position(&group.message),
                    signers: Some(signers),
                });
        claims.push(signature, terms);
    }
    settle(pending, claims.judge(context, &hashes))
}

fn well_formed_groups<'a>(committee: &Committee, certificate: &'a Certificate) -> Vec<Signers<'a>> {
    certificate
        .groups
        .iter()
        .filter_map(|group| Signers::new(&group.signers, committee.len()))
        .collect()
}

/// What is wrong with who signed. `signers` and `keys` are those of the well-formed groups.
fn signer_fault(
    committee: &Committee,
    certificate: &Certificate,
    signers: &[Signers<'_>],
    keys: &[G1],
) -> Option<Verdict> {
    if keys.iter().any(G1::is_infinity) {
        Some(Verdict::MalformedKey)
    } else if signers.is_empty() || signers.len() < certificate.groups.len() {
        Some(Verdict::MalformedSigners)
    } else if Signers::overlap(signers) {
        Some(Verdict::DuplicateSigner)
    } else if !committee.is_quorum(signers.iter().flat_map(|group| group.seats())) {
        Some(Verdict::BelowQuorum)
    } else {
        None
    }
}
