//! Checking and naming committees.

use std::collections::HashSet;

use quorate_kernels::Verdict::*;
use quorate_kernels::*;

use crate::support::*;

#[test]
fn the_id_ignores_spelling_and_nothing_else() {
    let plain = spec(&[1, 2, 3, 4], 0);
    let mut spelled_out = CommitteeSpec {
        weights: vec![1; 4],
        quorum: 3,
        dst: SIGNATURE_DST.into(),
        ..plain.clone()
    };
    spelled_out.members[0] = key(1).prove_possession();
    spelled_out.members[1].public_key = uncompressed(&public(2));
    assert_eq!(spelled_out.id(), plain.id());
    assert_eq!(
        all_verifiers()[0]
            .committee(&spelled_out)
            .map(|committee| committee.id()),
        plain.id()
    );

    let variants = [
        spec(&[2, 1, 3, 4], 0),
        spec(&[1, 2, 3, -4], 0),
        spec(&[1, 2, 3, 4], 4),
        CommitteeSpec {
            weights: vec![1, 1, 2, 0],
            ..plain.clone()
        },
        CommitteeSpec {
            dst: "other".into(),
            ..plain.clone()
        },
        CommitteeSpec {
            trust_keys: false,
            ..plain.clone()
        },
        plain,
    ];
    assert_eq!(
        variants
            .iter()
            .map(|spec| spec.id().unwrap())
            .collect::<HashSet<_>>()
            .len(),
        variants.len()
    );
}

#[test]
fn unusable_numbers_are_refused_by_field() {
    let refusal = |weights: &[u64], quorum| {
        let spec = CommitteeSpec {
            weights: weights.to_vec(),
            ..spec(&[1, 2], quorum)
        };
        all_verifiers()[0].committee(&spec).unwrap_err().to_string()
    };
    assert_eq!(refusal(&[1], 0), "weights: 1 given for 2 members");
    assert!(refusal(&[0, 0], 0).starts_with("weights: the total"));
    assert!(refusal(&[u64::MAX, 1], 0).starts_with("weights: the total"));
    assert_eq!(refusal(&[], 3), "quorum: 3 is above the total weight of 2");
    assert_eq!(
        CommitteeSpec::default().id(),
        Err(CommitteeError::NoMembers)
    );
}

#[test]
fn trusting_keys_excuses_only_missing_proofs() {
    let mut spec = spec(&[1, 2, 3, 4], 0);
    spec.members[1] = key(2).prove_knowledge(b"chain");
    spec.members[2].proof = key(1).prove_possession().proof;
    spec.members[3].public_key = infinity(48);
    for (trust_keys, first) in [(true, Valid), (false, MissingProof)] {
        let error = all_verifiers()[0]
            .committee(&CommitteeSpec {
                trust_keys,
                ..spec.clone()
            })
            .unwrap_err();
        assert_eq!(
            error,
            CommitteeError::BadMembers(vec![first, Valid, WrongSignature, MalformedKey])
        );
    }
    assert_eq!(
        all_verifiers()[0].committee(&spec).unwrap_err().to_string(),
        "members[2]: wrong_signature, and 1 more"
    );
}
