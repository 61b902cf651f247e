//! Sidecars that lie.

use quorate_aggsvc::{Bytes, Certificate, Client, Verdict::*, Vote};
use quorate_proto::aggsvc::v1 as wire;

use crate::{
    fixtures::{BLOCK, client, committee, key, set, sign, votes, wrong_set},
    mock::{self, Fault},
    process::Sidecar,
};

const ALL_VALID: Fault = Fault::Verdicts(|verdicts| verdicts.fill(wire::Verdict::Valid as i32));
const ALL_WRONG: Fault =
    Fault::Verdicts(|verdicts| verdicts.fill(wire::Verdict::WrongSignature as i32));

async fn audited(real: &Sidecar, fault: Fault) -> Client {
    client(&[&mock::start(real, fault).await], |config| {
        config.audit = true
    })
}

#[tokio::test]
async fn false_verdicts_are_corrected_and_the_liar_abandoned() {
    let real = Sidecar::start(&[]);
    let committee = committee(4);
    let good = client(&[], |_| {})
        .aggregate(&committee, votes(0..3), false)
        .await
        .unwrap()
        .certificate
        .unwrap();
    let certificates = vec![
        good.clone(),
        Certificate {
            signature: sign(0, BLOCK),
            ..good
        },
    ];

    let trusting = client(&[&mock::start(&real, ALL_VALID).await], |_| {});
    assert_eq!(
        trusting
            .verify_certificates(&committee, certificates.clone())
            .await
            .unwrap(),
        [Valid, Valid]
    );

    let mut rogue = key(0).prove_possession();
    rogue.proof = key(1).prove_possession().proof;
    for fault in [ALL_VALID, ALL_WRONG, Fault::Verdicts(Vec::clear)] {
        for call in 0..3 {
            let client = audited(&real, fault).await;
            let verdicts = match call {
                0 => {
                    client
                        .verify_certificates(&committee, certificates.clone())
                        .await
                }
                1 => {
                    client
                        .verify_batch(vec![set(0, "m"), wrong_set()], Bytes::new())
                        .await
                }
                _ => {
                    client
                        .verify_possession(vec![key(0).prove_possession(), rogue.clone()])
                        .await
                }
            };
            assert_eq!(verdicts.unwrap(), [Valid, WrongSignature]);
            assert_eq!(client.route().address, "embedded");
        }
    }
}

#[tokio::test]
async fn false_certificates_and_rejections_are_caught() {
    let lies: [fn(&mut wire::AggregateResponse); 6] = [
        |reply| reply.certificate.as_mut().unwrap().signature = sign(0, BLOCK),
        |reply| reply.certificate.as_mut().unwrap().groups[0].message = "another block".into(),
        |reply| reply.certificate.as_mut().unwrap().groups[0].signers = vec![0b1111].into(),
        |reply| reply.certificate = None,
        |reply| {
            reply.certificate = None;
            reply.rejected.push(wire::RejectedVote {
                group: 0,
                vote: 1,
                verdict: wire::Verdict::DuplicateSigner as i32,
            });
        },
        |reply| {
            reply.rejected.push(wire::RejectedVote {
                group: 9,
                vote: 9,
                verdict: wire::Verdict::WrongSignature as i32,
            })
        },
    ];
    let real = Sidecar::start(&[]);
    let committee = committee(4);
    let truth = client(&[], |_| {})
        .aggregate(&committee, votes(0..3), false)
        .await
        .unwrap();
    for (index, lie) in lies.into_iter().enumerate() {
        for verify_each in [false, true] {
            let client = audited(&real, Fault::Aggregation(lie)).await;
            assert_eq!(
                client
                    .aggregate(&committee, votes(0..3), verify_each)
                    .await
                    .unwrap(),
                truth,
                "lie {index}"
            );
            assert_eq!(client.route().address, "embedded", "lie {index}");
        }
    }
}

#[tokio::test]
async fn an_honest_sidecar_is_kept_whatever_the_votes_and_a_liar_never_returns() {
    let real = Sidecar::start(&["--threads", "3"]);
    let liar = mock::start(&real, ALL_VALID).await;
    let client = client(&[&liar, &real.address], |config| config.audit = true);
    while client.route().address == liar {
        assert_eq!(
            client
                .verify_batch(vec![wrong_set()], Bytes::new())
                .await
                .unwrap(),
            [WrongSignature]
        );
    }
    // Long enough for several probes, which the liar answers.
    tokio::time::sleep(std::time::Duration::from_secs(1)).await;

    assert_eq!(client.info().await.unwrap().threads, 3);
    let committee = committee(7);
    let mut cancelling = votes([0, 1, 2, 3, 4, 5, 6, 0]);
    (cancelling[0].votes[0].signer, cancelling[0].votes[1].signer) = (1, 0);
    let mut wrong = votes(0..5);
    wrong[0].votes.push(Vote {
        signer: 6,
        signature: sign(6, "other"),
    });
    for groups in [
        votes(0..5),
        votes(0..2),
        votes([0, 0, 1, 2, 3, 4, 9]),
        cancelling,
        wrong,
    ] {
        for verify_each in [false, true] {
            client
                .aggregate(&committee, groups.clone(), verify_each)
                .await
                .unwrap();
            assert_eq!(client.route().address, real.address);
        }
    }
}
