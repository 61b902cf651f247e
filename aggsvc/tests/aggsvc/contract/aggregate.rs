//! Aggregate.

use Verdict::*;
use quorate_aggsvc::SIGNATURE_DST;

use super::*;
use crate::process::Sidecar;

fn rejections(reply: &AggregateResponse) -> Vec<(u32, u32, Verdict)> {
    reply
        .rejected
        .iter()
        .map(|vote| (vote.group, vote.vote, vote.verdict()))
        .collect()
}

fn bitmaps(reply: &AggregateResponse) -> Vec<(&[u8], &[u8])> {
    let groups = reply
        .certificate
        .iter()
        .flat_map(|certificate| &certificate.groups);
    groups
        .map(|group| (&group.message[..], &group.signers[..]))
        .collect()
}

#[tokio::test]
async fn bad_votes_are_named_and_left_out() {
    let sidecar = Sidecar::start(&[]);
    let mut stub = sidecar.stub().await;
    let committee = Committee {
        quorum: 4,
        ..committee(10)
    };
    let mut votes = group("m", &[0, 1, 1, 2, 3, 10, 0, 0, 9, 8]);
    votes.votes[1].signature = sign(1, "other");
    votes.votes[3].signature = outside_subgroup(96);
    votes.votes[4].signature = Bytes::new();
    votes.votes[5].signature = Bytes::new();
    votes.votes[7].signature = sign(0, "other");
    votes.votes[8].signature = key(9)
        .sign(b"m", SIGNATURE_DST)
        .uncompressed()
        .to_vec()
        .into();
    for verify_each in [false, true] {
        let reply = aggregate(&mut stub, &committee, vec![votes.clone()], verify_each).await;
        let expected = [
            (0, 1, WrongSignature),
            (0, 3, MalformedSignature),
            (0, 4, MalformedSignature),
            (0, 5, MalformedSigners),
            (0, 6, DuplicateSigner),
            (0, 7, WrongSignature),
        ];
        assert_eq!(rejections(&reply), expected);
        assert_eq!(bitmaps(&reply), [(&b"m"[..], &[0b11, 0b11][..])]);
        let certificate = reply.certificate.unwrap();
        assert_eq!(certificate.signature.len(), 96);
        assert_eq!(
            judge(&mut stub, &committee, vec![certificate]).await,
            [Valid]
        );
    }
}

#[tokio::test]
async fn there_is_no_certificate_below_the_quorum() {
    let sidecar = Sidecar::start(&[]);
    let mut stub = sidecar.stub().await;
    let weighted = Committee {
        weights: vec![7, 1, 1, 0],
        ..committee(4)
    };
    let huge = Committee {
        weights: vec![u64::MAX - 1, 1],
        ..committee(2)
    };
    for (committee, signers, is_quorum) in [
        (committee(6), &[0, 1, 2, 3][..], false),
        (committee(6), &[0, 1, 2, 3, 4], true),
        (committee(4), &[0, 1, 1], false),
        (committee(4), &[], false),
        (weighted.clone(), &[0], true),
        (weighted, &[1, 2, 3], false),
        (huge, &[0], true),
    ] {
        let reply = aggregate(&mut stub, &committee, vec![group("m", signers)], false).await;
        assert_eq!(reply.certificate.is_some(), is_quorum, "{signers:?}");
    }
    let mut too_few = group("m", &[0, 1]);
    too_few.votes[1].signature = sign(1, "other");
    let reply = aggregate(&mut stub, &committee(4), vec![too_few], true).await;
    assert_eq!(
        (rejections(&reply), reply.certificate),
        (vec![(0, 1, WrongSignature)], None)
    );
}

#[tokio::test]
async fn verify_each_finds_errors_that_cancel() {
    let sidecar = Sidecar::start(&[]);
    let mut swapped = group("m", &[0, 1, 2, 3, 4, 5, 6]);
    (swapped.votes[0].signer, swapped.votes[1].signer) = (1, 0);
    let reply = aggregate(
        &mut sidecar.stub().await,
        &committee(7),
        vec![swapped],
        true,
    )
    .await;
    assert_eq!(
        rejections(&reply),
        [(0, 0, WrongSignature), (0, 1, WrongSignature)]
    );
    assert_eq!(bitmaps(&reply), [(&b"m"[..], &[0b111_1100][..])]);
}

#[tokio::test]
async fn groups_keep_their_order_and_share_no_signer() {
    let sidecar = Sidecar::start(&[]);
    let mut stub = sidecar.stub().await;
    let groups = vec![
        group("z", &[3]),
        group("empty", &[]),
        group("emptied", &[3]),
        group("a", &[0, 1]),
    ];
    let reply = aggregate(&mut stub, &committee(4), groups, false).await;
    assert_eq!(rejections(&reply), [(2, 0, DuplicateSigner)]);
    assert_eq!(
        bitmaps(&reply),
        [(&b"z"[..], &[0b1000][..]), (b"a", &[0b11])]
    );
    assert_eq!(
        judge(&mut stub, &committee(4), vec![reply.certificate.unwrap()]).await,
        [Valid]
    );
}

#[tokio::test]
async fn one_key_may_hold_several_seats_but_keys_may_not_cancel() {
    let sidecar = Sidecar::start(&[]);
    let mut stub = sidecar.stub().await;
    let members = [
        public_key(0),
        negated(&public_key(0)),
        public_key(2),
        public_key(2),
    ]
    .map(unproven)
    .into();
    let committee = Committee {
        members,
        quorum: 2,
        trust_keys: true,
        ..committee(0)
    };
    let (mut cancelling, mut twice) = (group("a", &[0, 1]), group("b", &[2, 2]));
    cancelling.votes[1].signature = negated(&sign(0, "a"));
    twice.votes[1].signer = 3;
    for verify_each in [false, true] {
        let reply = aggregate(
            &mut stub,
            &committee,
            vec![cancelling.clone(), twice.clone()],
            verify_each,
        )
        .await;
        assert_eq!(
            rejections(&reply),
            [(0, 0, MalformedKey), (0, 1, MalformedKey)]
        );
        assert_eq!(bitmaps(&reply), [(&b"b"[..], &[0b1100][..])]);

        let mut certificate = reply.certificate.unwrap();
        certificate.groups.push(SignerGroup {
            message: "never signed".into(),
            signers: vec![0b11].into(),
        });
        assert_eq!(
            judge(&mut stub, &committee, vec![certificate]).await,
            [MalformedKey]
        );
    }
}
