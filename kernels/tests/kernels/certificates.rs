//! Judging certificates.

use quorate_kernels::Verdict::*;
use quorate_kernels::*;

use crate::support::*;

#[test]
fn the_first_fault_in_the_stated_order_is_reported() {
    let secrets = [1, 20, 300, 9, -9];
    let committee = committee(&secrets, 3);
    let unsigned = |groups: &[&[u8]]| {
        let group = |signers: &&[u8]| SignerGroup {
            message: message(0),
            signers: signers.to_vec().into(),
        };
        Certificate {
            groups: groups.iter().map(group).collect(),
            signature: infinity(96),
        }
    };
    let cases = [
        (unsigned(&[&[0xff], &[0b11000], &[1], &[1]]), MalformedKey),
        (unsigned(&[&[1], &[1], &[0b100000]]), MalformedSigners),
        (unsigned(&[&[0b111], &[0]]), MalformedSigners),
        (unsigned(&[]), MalformedSigners),
        (unsigned(&[&[1], &[1]]), DuplicateSigner),
        (unsigned(&[&[1], &[2]]), BelowQuorum),
        (unsigned(&[&[0b111]]), MalformedSignature),
        (
            Certificate {
                signature: sign(1, b"else"),
                ..unsigned(&[&[0b111]])
            },
            WrongSignature,
        ),
        (
            certificate(&secrets, &[(message(0), &[0]), (message(1), &[1, 3])]),
            Valid,
        ),
    ];
    let (certificates, expected): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
    for verifier in verifiers() {
        assert_eq!(
            verifier.verify_certificates(&committee, &certificates),
            expected
        );
    }
}

#[test]
fn votes_count_only_under_the_committees_domain_tag() {
    let tag = vec![b't'; 300];
    let spec = CommitteeSpec {
        dst: tag.clone().into(),
        ..spec(&[5], 1)
    };
    let untagged = certificate(&[5], &[(message(0), &[0])]);
    let tagged = Certificate {
        signature: key(5).sign(&message(0), &tag).into(),
        ..untagged.clone()
    };
    for verifier in verifiers() {
        let committee = verifier.committee(&spec).unwrap();
        assert_eq!(
            verifier.verify_certificates(&committee, &[tagged.clone(), untagged.clone()]),
            [Valid, WrongSignature]
        );
    }
}
