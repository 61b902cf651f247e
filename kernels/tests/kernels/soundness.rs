//! The known ways to fool a batch, each at several sizes and positions.

use bytes::Bytes;
use quorate_kernels::Verdict::*;
use quorate_kernels::*;

use crate::support::*;

#[track_caller]
fn assert_sets(sets: &[SignatureSet], exceptions: &[(usize, Verdict)]) {
    for verifier in verifiers() {
        assert_eq!(
            verifier.verify_batch(sets, &[]),
            valid_except(sets.len(), exceptions),
            "{verifier:?}"
        );
    }
}

/// Two positions in each batch that has two.
fn two_places() -> impl Iterator<Item = (usize, usize, usize)> {
    PLACES
        .into_iter()
        .filter(|&(size, _)| size > 1)
        .map(|(size, at)| (size, at, (at + size.div_ceil(3)) % size))
}

#[test]
fn errors_that_cancel_in_a_plain_sum_are_both_found() {
    let error = sign(77, b"error");
    for (size, first, second) in two_places() {
        let mut sets = good_sets(size);
        sets[first].signature = add(&sets[first].signature, &error);
        sets[second].signature = add(&sets[second].signature, &negate(&error));
        assert_sets(&sets, &[(first, WrongSignature), (second, WrongSignature)]);
    }
}

#[test]
fn votes_whose_errors_cancel_pass_only_as_a_sum() {
    let committee = committee(&secrets(170), 1);
    for (error, verdict) in [
        (sign(77, b"error"), WrongSignature),
        (ORDER_13.clone().into(), MalformedSignature),
    ] {
        for (size, first, second) in two_places() {
            let mut group = good_votes(size);
            group.votes[first].signature = add(&group.votes[first].signature, &error);
            group.votes[second].signature = add(&group.votes[second].signature, &negate(&error));
            let whole = certificate(
                &secrets(170),
                &[(message(0), &(0..size).collect::<Vec<_>>())],
            );
            for verifier in verifiers() {
                assert_eq!(
                    verifier
                        .aggregate(&committee, &[group.clone()], false)
                        .certificate
                        .as_ref(),
                    Some(&whole)
                );
                let each = verifier.aggregate(&committee, &[group.clone()], true);
                assert_eq!(
                    rejections(&each),
                    [
                        (0, first.min(second), verdict),
                        (0, first.max(second), verdict)
                    ]
                );
            }
        }
    }
}

/// One error on both sides of a good vote makes the guess at a single bad vote point to it.
#[test]
fn a_good_vote_cannot_be_framed() {
    let (committee, error) = (committee(&secrets(170), 1), sign(77, b"error"));
    for (size, at) in [(6, 1), (37, 20), (170, 168)] {
        let mut group = good_votes(size);
        for side in [at - 1, at + 1] {
            group.votes[side].signature = add(&group.votes[side].signature, &error);
        }
        for verifier in verifiers() {
            let formed = verifier.aggregate(&committee, &[group.clone()], true);
            assert_eq!(
                rejections(&formed),
                [(0, at - 1, WrongSignature), (0, at + 1, WrongSignature)]
            );
        }
    }
}

#[test]
fn a_small_order_component_is_found_wherever_it_sits() {
    let committee = committee(&secrets(170), 1);
    for (size, at) in PLACES {
        let (mut sets, other) = (good_sets(size), (at + 1) % size);
        sets[other].signature = with_torsion(&sets[other].signature);
        sets[at].public_keys[0] = with_torsion(&sets[at].public_keys[0]);
        assert_sets(&sets, &[(other, MalformedSignature), (at, MalformedKey)]);

        let mut group = good_votes(size);
        group.votes[at].signature = with_torsion(&group.votes[at].signature);
        for verifier in verifiers() {
            assert_eq!(
                rejections(&verifier.aggregate(&committee, &[group.clone()], false)),
                [(0, at, MalformedSignature)]
            );
        }
    }
}

/// One combination would miss a third of these keys and a thirteenth of these signatures.
#[test]
fn batched_subgroup_checks_do_not_miss_by_luck() {
    let verifier = configured(|config| config.key_cache_bytes = 0);
    let (good_keys, committee) = (spec(&secrets(90), 0).members, committee(&secrets(90), 90));
    for at in 0..90 {
        let mut keys = good_keys.clone();
        keys[at].public_key = with_torsion(&keys[at].public_key);
        assert_eq!(verifier.verify_possession(&keys)[at], MalformedKey);

        let (mut group, at) = (good_votes(40), at % 40);
        group.votes[at].signature = with_torsion(&group.votes[at].signature);
        assert_eq!(
            rejections(&verifier.aggregate(&committee, &[group], true)),
            [(0, at, MalformedSignature)]
        );
    }
}

#[test]
fn equal_and_opposite_items_are_valid_side_by_side() {
    for (size, _) in PLACES {
        for pattern in [&[5][..], &[5, -5], &[5, 5, -5, -5, 10, -10]] {
            let sets: Vec<_> = pattern
                .iter()
                .map(|&secret| set(&[secret], message(0)))
                .collect();
            assert_sets(
                &sets.into_iter().cycle().take(size).collect::<Vec<_>>(),
                &[],
            );
        }
    }
}

#[test]
fn a_set_whose_keys_sum_to_infinity_is_refused() {
    for (size, at) in PLACES {
        let mut sets = good_sets(size);
        sets[at].public_keys = [3, 4, -7].map(public).to_vec();
        sets[at].signature = if size % 2 == 0 {
            infinity(96)
        } else {
            sign(1, b"any")
        };
        assert_sets(&sets, &[(at, MalformedKey)]);
    }
}

/// The equation holds: the cancelling group adds weight for a message that nobody signed.
#[test]
fn a_signer_group_whose_keys_sum_to_infinity_is_refused() {
    let secrets = [1, 20, 300, 9, -9];
    let committee = committee(&secrets, 3);
    let seats: [&[usize]; 3] = [&[0, 1, 2], &[0, 1, 2, 3, 4], &[1, 2, 4]];
    let good: Vec<_> = (0..170)
        .map(|at| certificate(&secrets, &[(message(at), seats[at % 3])]))
        .collect();
    for (size, at) in PLACES {
        let mut certificates = good[..size].to_vec();
        certificates[at] = certificate(&secrets, &[(message(0), &[0]), (message(1), &[3, 4])]);
        for verifier in verifiers() {
            assert_eq!(
                verifier.verify_certificates(&committee, &certificates),
                valid_except(size, &[(at, MalformedKey)])
            );
        }
    }
}

#[test]
fn a_committee_whose_keys_sum_to_infinity_still_works() {
    let secrets = [1, 2, 3, -6];
    let certificates =
        [&[0, 1, 3][..], &[0, 1, 2, 3]].map(|seats| certificate(&secrets, &[(message(0), seats)]));
    for verifier in verifiers() {
        assert_eq!(
            verifier.verify_certificates(&committee(&secrets, 3), &certificates),
            [Valid, MalformedKey]
        );
    }
}

#[test]
fn every_bad_encoding_is_refused_and_its_neighbours_are_not() {
    let model = set(&[1], message(0));
    let with_key = |key: Bytes| {
        (
            SignatureSet {
                public_keys: vec![key],
                ..model.clone()
            },
            MalformedKey,
        )
    };
    let with_signature = |signature| {
        (
            SignatureSet {
                signature,
                ..model.clone()
            },
            MalformedSignature,
        )
    };
    let bad = malformed(&model.public_keys[0]).into_iter().map(with_key);
    let bad: Vec<_> = bad
        .chain(malformed(&model.signature).into_iter().map(with_signature))
        .collect();

    for (set, verdict) in &bad {
        for (size, at) in [(1, 0), (4, 0), (6, 5)] {
            let mut sets = good_sets(size);
            sets[at] = set.clone();
            assert_sets(&sets, &[(at, *verdict)]);
        }
    }
    for stride in [1, 3] {
        let mut sets = good_sets(170);
        bad.iter()
            .enumerate()
            .for_each(|(at, (set, _))| sets[at * stride] = set.clone());
        assert_sets(
            &sets,
            &bad.iter()
                .enumerate()
                .map(|(at, (_, verdict))| (at * stride, *verdict))
                .collect::<Vec<_>>(),
        );
    }
}
