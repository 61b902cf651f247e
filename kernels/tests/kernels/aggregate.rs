//! Forming certificates.

use quorate_kernels::Verdict::*;
use quorate_kernels::*;

use crate::support::*;

const SECRETS: [i64; 7] = [1, 20, 300, 4000, 50000, 9, -9];

/// Checks the result with and without `verify_each`.
#[track_caller]
fn assert_forms(
    quorum: u64,
    groups: &[VoteGroup],
    signers: &[(usize, &[usize])],
    rejected: &[(usize, usize, Verdict)],
) {
    let committee = committee(&SECRETS, quorum);
    let signers: Vec<_> = signers
        .iter()
        .map(|&(index, seats)| (message(index), seats))
        .collect();
    let expected = (!signers.is_empty()).then(|| certificate(&SECRETS, &signers));
    for (verifier, verify_each) in
        verifiers().flat_map(|verifier| [(verifier, false), (verifier, true)])
    {
        let formed = verifier.aggregate(&committee, groups, verify_each);
        assert_eq!(
            rejections(&formed),
            rejected,
            "{verifier:?}, verify_each {verify_each}"
        );
        assert_eq!(
            formed.certificate, expected,
            "{verifier:?}, verify_each {verify_each}"
        );
    }
}

fn group(index: usize, seats: &[usize]) -> VoteGroup {
    votes(&SECRETS, seats.iter().copied(), message(index))
}

#[test]
fn bad_votes_are_named_and_the_rest_counted() {
    let mut votes = group(0, &[4, 3, 2, 1, 0, 5, 0]);
    votes.votes[0].signature = uncompressed(&votes.votes[0].signature);
    votes.votes[1].signature = sign(4000, b"else");
    votes.votes[3].signature = infinity(96);
    votes.votes[6] = Vote {
        signer: 7,
        signature: infinity(96),
    };
    let rejected = [
        (0, 1, WrongSignature),
        (0, 3, MalformedSignature),
        (0, 6, MalformedSigners),
    ];
    assert_forms(4, &[votes.clone()], &[(0, &[0, 2, 4, 5])], &rejected);
    assert_forms(5, &[votes], &[], &rejected);
}

#[test]
fn a_signers_first_valid_vote_counts() {
    let mut groups = [group(0, &[0, 1, 1]), group(1, &[0, 0, 1, 2])];
    groups[0].votes[0].signature = sign(1, b"else");
    groups[1].votes[2].signature = sign(20, b"else");
    let rejected = [
        (0, 0, WrongSignature),
        (0, 2, DuplicateSigner),
        (1, 1, DuplicateSigner),
        (1, 2, WrongSignature),
    ];
    assert_forms(3, &groups, &[(0, &[1]), (1, &[0, 2])], &rejected);
    assert_forms(4, &groups, &[], &rejected);
}

#[test]
fn groups_keep_their_order_less_the_empty_ones() {
    assert_forms(
        3,
        &[group(2, &[3]), group(0, &[]), group(1, &[1, 0])],
        &[(2, &[3]), (1, &[0, 1])],
        &[],
    );
    assert_forms(1, &[], &[], &[]);
}

#[test]
fn a_group_whose_keys_cancel_is_left_out() {
    let rejected = [(0, 0, MalformedKey), (0, 1, MalformedKey)];
    let groups = [group(0, &[5, 6]), group(1, &[0, 1, 2])];
    assert_forms(3, &groups, &[(1, &[0, 1, 2])], &rejected);
    assert_forms(4, &groups, &[], &rejected);
    assert_forms(7, &groups, &[], &rejected);
    assert_forms(
        2,
        &[group(0, &[5]), group(0, &[6])],
        &[],
        &[(0, 0, MalformedKey), (1, 0, MalformedKey)],
    );
}

#[test]
fn a_wrong_vote_does_not_take_the_opposite_keys_vote_with_it() {
    let mut votes = group(0, &[5, 6]);
    votes.votes[1].signature = sign(-9, b"else");
    assert_forms(1, &[votes], &[(0, &[5])], &[(0, 1, WrongSignature)]);
}

#[test]
fn weight_decides_the_quorum() {
    let spec = CommitteeSpec {
        weights: vec![10, 1, 1, 0],
        ..spec(&SECRETS[..4], 0)
    };
    for verifier in verifiers() {
        let committee = verifier.committee(&spec).unwrap();
        let forms = |seats: &[usize]| {
            verifier
                .aggregate(&committee, &[group(0, seats)], false)
                .certificate
                .is_some()
        };
        assert_eq!([forms(&[0]), forms(&[1, 2, 3])], [true, false]);
    }
}

#[test]
fn clean_votes_cost_one_pairing_check_and_one_bad_vote_a_few() {
    let (verifier, committee) = (configured(|_| ()), committee(&secrets(256), 200));
    let votes = good_votes(256);
    verifier.aggregate(&committee, std::slice::from_ref(&votes), false);
    verifier.aggregate(&committee, std::slice::from_ref(&votes), true);
    assert_eq!(verifier.stats().pairing_checks, 2);

    let checks_to_find = |bad: &[usize]| {
        let (mut votes, before) = (votes.clone(), verifier.stats().pairing_checks);
        bad.iter()
            .for_each(|&at| votes.votes[at].signature = sign(at as i64 + 1, b"else"));
        let formed = verifier.aggregate(&committee, &[votes], true);
        assert_eq!(
            rejections(&formed),
            bad.iter()
                .map(|&at| (0, at, WrongSignature))
                .collect::<Vec<_>>()
        );
        verifier.stats().pairing_checks - before
    };
    for at in [0, 1, 16, 17, 99, 255] {
        assert_eq!(checks_to_find(&[at]), 5);
    }
    assert_eq!(checks_to_find(&[3, 200]), 4 + 1 + 2 * 7);
}

/// Past 2,048 votes the subgroup check runs in blocks, with several rounds to a pass.
#[test]
fn a_bad_vote_is_found_in_either_block_of_a_large_committee() {
    let secrets: Vec<i64> = (0..2100).map(|seat| 1 + seat % 7).collect();
    let (committee, model) = (committee(&secrets, 0), good_votes(7));
    let vote = |signer: u32| Vote {
        signer,
        ..model.votes[signer as usize % 7].clone()
    };
    let clean = VoteGroup {
        message: message(0),
        votes: (0..2100).map(vote).collect(),
    };
    for (wrong, outside) in [(3, 2099), (2000, 1049)] {
        let mut group = clean.clone();
        group.votes[wrong].signature = negate(&group.votes[wrong].signature);
        group.votes[outside].signature = with_torsion(&group.votes[outside].signature);
        let mut expected = [(0, wrong, WrongSignature), (0, outside, MalformedSignature)];
        expected.sort_by_key(|&(_, vote, _)| vote);
        let seats: Vec<usize> = (0..2100)
            .filter(|seat| ![wrong, outside].contains(seat))
            .collect();
        for verifier in verifiers() {
            let formed = verifier.aggregate(&committee, std::slice::from_ref(&group), true);
            assert_eq!(rejections(&formed), expected);
            assert_eq!(
                formed.certificate,
                Some(certificate(&secrets, &[(message(0), &seats)]))
            );
        }
    }
    let verifier = configured(|_| ());
    assert!(
        verifier
            .aggregate(&committee, &[clean], true)
            .rejected
            .is_empty()
    );
    assert_eq!(verifier.stats().pairing_checks, 2);
}
