//! VerifyBatch and VerifyPossession.

use Verdict::*;
use quorate_aggsvc::{Backend, SIGNATURE_DST};

use super::*;
use crate::process::Sidecar;

#[tokio::test]
async fn each_set_is_judged_as_if_alone_on_every_back_end() {
    let with_keys = |public_keys| SignatureSet {
        public_keys,
        ..set(0, "m")
    };
    let with_signature = |signature| SignatureSet {
        signature,
        ..set(0, "m")
    };
    let (one, generator) = uncompressed_generator();
    let cases = [
        (set(0, "m"), Valid),
        (set(1, ""), Valid),
        (
            with_signature(
                key(0)
                    .sign(b"m", SIGNATURE_DST)
                    .uncompressed()
                    .to_vec()
                    .into(),
            ),
            Valid,
        ),
        (
            SignatureSet {
                signature: one.sign(b"m", SIGNATURE_DST).into(),
                ..with_keys(vec![generator])
            },
            Valid,
        ),
        (
            with_keys(vec![public_key(1), public_key(0), negated(&public_key(1))]),
            Valid,
        ),
        (
            with_keys(vec![public_key(0), public_key(1)]),
            WrongSignature,
        ),
        // These two errors cancel in a plain sum.
        (with_signature(sign(1, "m")), WrongSignature),
        (with_keys(vec![public_key(1)]), WrongSignature),
        (with_signature(Bytes::new()), MalformedSignature),
        (with_signature(sign(0, "m").slice(..95)), MalformedSignature),
        (
            with_signature([&sign(0, "m")[..], &[0]].concat().into()),
            MalformedSignature,
        ),
        (with_signature(infinity(96)), MalformedSignature),
        (with_signature(outside_subgroup(96)), MalformedSignature),
        (with_keys(vec![]), MalformedKey),
        (with_keys(vec![public_key(0).slice(..47)]), MalformedKey),
        (with_keys(vec![public_key(0), infinity(48)]), MalformedKey),
        (with_keys(vec![outside_subgroup(48)]), MalformedKey),
        (
            with_keys(vec![public_key(0), negated(&public_key(0))]),
            MalformedKey,
        ),
        (SignatureSet::default(), MalformedKey),
        (set(2, "last"), Valid),
    ];
    let (sets, expected): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
    for backend in Backend::available() {
        for bits in ["64", "128"] {
            let sidecar = Sidecar::start(&["--backend", backend.name(), "--soundness-bits", bits]);
            let mut stub = sidecar.stub().await;
            assert_eq!(
                stub.get_info(GetInfoRequest {})
                    .await
                    .unwrap()
                    .get_ref()
                    .backend,
                backend.name()
            );
            let reply = stub
                .verify_batch(batch(sets.clone()))
                .await
                .unwrap()
                .into_inner();
            assert_eq!(
                reply.verdicts().collect::<Vec<_>>(),
                expected,
                "{backend} {bits}"
            );
        }
    }
}

#[tokio::test]
async fn the_domain_tag_is_the_default_when_empty() {
    let sidecar = Sidecar::start(&[]);
    let mut stub = sidecar.stub().await;
    let long = [b'x'; 300];
    let tagged = |dst: &[u8]| SignatureSet {
        signature: key(0).sign(b"m", dst).into(),
        ..set(0, "m")
    };
    for (dst, valid) in [(&b""[..], 0), (SIGNATURE_DST, 0), (b"TAG", 1), (&long, 2)] {
        let request = VerifyBatchRequest {
            sets: vec![set(0, "m"), tagged(b"TAG"), tagged(&long)],
            dst: dst.to_vec().into(),
        };
        let mut expected = [WrongSignature as i32; 3];
        expected[valid] = Valid as i32;
        assert_eq!(
            stub.verify_batch(request).await.unwrap().get_ref().verdicts,
            expected
        );
    }
    assert!(
        stub.verify_batch(batch(vec![]))
            .await
            .unwrap()
            .get_ref()
            .verdicts
            .is_empty()
    );
}

#[tokio::test]
async fn both_kinds_of_proof_are_judged() {
    let ietf = |proof| Possession {
        proof: Some(possession::Proof::Bls(proof)),
        ..member(0)
    };
    let schnorr = |change: fn(&mut SchnorrProof)| {
        let Some(Proof::Schnorr(made)) = key(0).prove_knowledge(b"chain").proof else {
            panic!("a Schnorr proof")
        };
        let mut proof = SchnorrProof {
            commitment: made.commitment,
            response: made.response,
            context: "chain".into(),
        };
        change(&mut proof);
        Possession {
            proof: Some(possession::Proof::Schnorr(proof)),
            ..member(0)
        }
    };
    let (one, generator) = uncompressed_generator();
    let Some(Proof::Bls(of_generator)) = one.prove_possession().proof else {
        panic!("an IETF proof")
    };
    let cases = [
        (member(0), Valid),
        (
            Possession {
                public_key: generator,
                ..ietf(of_generator)
            },
            Valid,
        ),
        (
            Possession {
                public_key: public_key(1),
                ..member(0)
            },
            WrongSignature,
        ),
        (
            ietf(key(0).sign(&public_key(0), SIGNATURE_DST).into()),
            WrongSignature,
        ),
        (ietf(infinity(96)), MalformedSignature),
        (ietf(Bytes::new()), MalformedSignature),
        (unproven(public_key(0)), MissingProof),
        (unproven(infinity(48)), MalformedKey),
        (schnorr(|_| {}), Valid),
        (
            schnorr(|proof| proof.context = "another chain".into()),
            WrongSignature,
        ),
        (
            schnorr(|proof| proof.commitment = infinity(48)),
            MalformedSignature,
        ),
        (
            schnorr(|proof| proof.commitment = outside_subgroup(48)),
            MalformedSignature,
        ),
        (
            schnorr(|proof| proof.commitment = uncompressed_generator().1),
            MalformedSignature,
        ),
        (
            schnorr(|proof| proof.response = vec![0xFF; 32].into()),
            MalformedSignature,
        ),
        (
            schnorr(|proof| proof.response.truncate(31)),
            MalformedSignature,
        ),
    ];
    let (possessions, expected): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
    let sidecar = Sidecar::start(&[]);
    let reply = sidecar
        .stub()
        .await
        .verify_possession(VerifyPossessionRequest { possessions })
        .await
        .unwrap();
    assert_eq!(reply.get_ref().verdicts().collect::<Vec<_>>(), expected);
}
