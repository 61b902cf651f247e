//! RegisterCommittee, and the two ways to name a committee.

use std::collections::HashSet;

use Verdict::*;
use quorate_aggsvc::SIGNATURE_DST;

use super::*;
use crate::process::Sidecar;

async fn use_committee(stub: &mut Stub, committee: Option<CommitteeRef>) -> Result<(), Status> {
    let verified = stub
        .verify_certificates(VerifyCertificatesRequest {
            committee: committee.clone(),
            certificates: vec![],
        })
        .await;
    let formed = stub
        .aggregate(AggregateRequest {
            committee,
            groups: vec![],
            verify_each: false,
        })
        .await;
    assert_eq!(
        verified.as_ref().err().map(Status::code),
        formed.err().as_ref().map(Status::code)
    );
    verified.map(drop)
}

#[tokio::test]
async fn an_id_is_given_only_when_every_member_is_valid() {
    let sidecar = Sidecar::start(&[]);
    let mut stub = sidecar.stub().await;
    let rogue = Possession {
        public_key: public_key(9),
        ..member(0)
    };
    let members = vec![
        member(0),
        unproven(public_key(1)),
        unproven(infinity(48)),
        rogue,
    ];
    for (trust_keys, second) in [(false, MissingProof), (true, Valid)] {
        let reply = register(
            &mut stub,
            Committee {
                members: members.clone(),
                trust_keys,
                ..committee(0)
            },
        )
        .await
        .unwrap();
        assert_eq!(
            reply.verdicts().collect::<Vec<_>>(),
            [Valid, second, MalformedKey, WrongSignature]
        );
        assert!(reply.id.is_empty());
    }
    // The second time comes from the cache.
    for _ in 0..2 {
        let reply = register(&mut stub, committee(4)).await.unwrap();
        assert_eq!(reply.verdicts, [Valid as i32; 4]);
        use_committee(&mut stub, by_id(reply.id)).await.unwrap();
    }
}

#[tokio::test]
async fn ids_are_normalised_and_the_same_on_every_replica() {
    let (first, second) = (Sidecar::start(&[]), Sidecar::start(&[]));
    let (mut first, mut second) = (first.stub().await, second.stub().await);
    let id = register(&mut first, committee(4)).await.unwrap().id;
    assert_refused(
        use_committee(&mut second, by_id(id.clone())).await,
        Code::NotFound,
        "full",
    );
    use_committee(&mut second, full(committee(4)))
        .await
        .unwrap();
    use_committee(&mut second, by_id(id.clone())).await.unwrap();

    let spelt_out = Committee {
        weights: vec![1; 4],
        quorum: 3,
        dst: SIGNATURE_DST.into(),
        ..committee(4)
    };
    assert_eq!(register(&mut second, spelt_out).await.unwrap().id, id);
    let (one, generator) = uncompressed_generator();
    let alone = |key| Committee {
        members: vec![unproven(key)],
        trust_keys: true,
        ..committee(0)
    };
    let compressed = register(&mut first, alone(one.public_key().to_vec().into()))
        .await
        .unwrap()
        .id;
    assert_eq!(
        register(&mut second, alone(generator)).await.unwrap().id,
        compressed
    );

    let mut ids = HashSet::from([id]);
    for other in [
        Committee {
            weights: vec![1, 1, 1, 2],
            quorum: 3,
            ..committee(4)
        },
        Committee {
            quorum: 4,
            ..committee(4)
        },
        Committee {
            dst: "TAG".into(),
            ..committee(4)
        },
        Committee {
            trust_keys: true,
            ..committee(4)
        },
        Committee {
            members: (0..4).rev().map(member).collect(),
            ..committee(4)
        },
    ] {
        assert!(ids.insert(register(&mut first, other).await.unwrap().id));
    }
}

#[tokio::test]
async fn a_cached_id_does_not_excuse_a_bad_member() {
    let sidecar = Sidecar::start(&[]);
    let mut stub = sidecar.stub().await;
    let id = register(&mut stub, committee(4)).await.unwrap().id;
    for proof in [None, member(0).proof] {
        let mut bad = committee(4);
        bad.members[2].proof = proof;
        assert_refused(
            use_committee(&mut stub, full(bad.clone())).await,
            Code::InvalidArgument,
            "members[2]",
        );
        assert!(register(&mut stub, bad).await.unwrap().id.is_empty());
    }
    use_committee(&mut stub, by_id(id)).await.unwrap();
}

#[tokio::test]
async fn an_unusable_committee_is_refused_by_field() {
    let sidecar = Sidecar::start(&[]);
    let mut stub = sidecar.stub().await;
    for (unusable, field) in [
        (committee(0), "members"),
        (
            Committee {
                weights: vec![1],
                ..committee(2)
            },
            "weights",
        ),
        (
            Committee {
                weights: vec![0, 0],
                ..committee(2)
            },
            "weights",
        ),
        (
            Committee {
                weights: vec![u64::MAX, 2],
                ..committee(2)
            },
            "weights",
        ),
        (
            Committee {
                quorum: 3,
                ..committee(2)
            },
            "quorum",
        ),
        (
            Committee {
                dst: vec![0; 65_537].into(),
                ..committee(2)
            },
            "dst",
        ),
    ] {
        assert_refused(
            register(&mut stub, unusable.clone()).await,
            Code::InvalidArgument,
            field,
        );
        assert_refused(
            use_committee(&mut stub, full(unusable)).await,
            Code::InvalidArgument,
            field,
        );
    }
    for missing in [None, Some(CommitteeRef::default()), by_id(Bytes::new())] {
        assert_refused(
            use_committee(&mut stub, missing).await,
            Code::InvalidArgument,
            "committee",
        );
    }
    assert_refused(
        stub.register_committee(RegisterCommitteeRequest::default())
            .await,
        Code::InvalidArgument,
        "committee",
    );
    assert_refused(
        use_committee(&mut stub, by_id("short".into())).await,
        Code::NotFound,
        "committee.id",
    );
}

#[tokio::test]
async fn the_cache_keeps_to_its_bound_and_keeps_what_is_used() {
    let sidecar = Sidecar::start(&["--committee-cache-mib", "1"]);
    let mut stub = sidecar.stub().await;
    let members = vec![unproven(public_key(0)); 500];
    let large = |quorum| Committee {
        members: members.clone(),
        quorum,
        trust_keys: true,
        ..committee(0)
    };
    let used = register(&mut stub, large(1)).await.unwrap().id;
    let unused = register(&mut stub, large(2)).await.unwrap().id;
    for quorum in 3..30 {
        register(&mut stub, large(quorum)).await.unwrap();
        use_committee(&mut stub, by_id(used.clone())).await.unwrap();
    }
    assert_refused(
        use_committee(&mut stub, by_id(unused)).await,
        Code::NotFound,
        "committee.id",
    );
    assert!(
        (500_000.0..=1_048_576.0).contains(&sidecar.metric("aggsvc_committee_cache_bytes").await)
    );
}
