//! Requests at and past the stated limits, full queues, and callers that leave.

use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};
use prost::Message;
use quorate_proto::aggsvc::v1::*;
use tonic::{
    Code, Request, Status,
    codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder},
};

use crate::{
    contract::{assert_refused, batch, committee, full, set, unproven},
    fixtures::{eventually, public_key},
    process::Sidecar,
};

/// Sends bytes as they are, since a test could not hold such requests decoded.
struct Raw;

impl Codec for Raw {
    type Encode = Vec<u8>;
    type Decode = Bytes;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for Raw {
    type Item = Vec<u8>;
    type Error = Status;

    fn encode(&mut self, item: Vec<u8>, buffer: &mut EncodeBuf<'_>) -> Result<(), Status> {
        buffer.put_slice(&item);
        Ok(())
    }
}

impl Decoder for Raw {
    type Item = Bytes;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<Bytes>, Status> {
        Ok(Some(buffer.copy_to_bytes(buffer.remaining())))
    }
}

async fn send(sidecar: &Sidecar, method: &str, request: Vec<u8>) -> Result<Bytes, Status> {
    let mut grpc = tonic::client::Grpc::new(sidecar.channel().await);
    grpc.ready().await.unwrap();
    let path = format!("/quorate.aggsvc.v1.Aggregator/{method}")
        .parse()
        .unwrap();
    Ok(grpc
        .unary(Request::new(request), path, Raw)
        .await?
        .into_inner())
}

fn nested(field: u32, content: Vec<u8>) -> Vec<u8> {
    let mut message = Vec::new();
    prost::encoding::bytes::encode(field, &content, &mut message);
    message
}

fn millions_of(field: u32) -> Vec<u8> {
    nested(field, Vec::new()).repeat(8_000_000)
}

/// Many seconds of work that is quick to make: every signature is wrong for its message.
pub fn slow_batch(count: u32) -> VerifyBatchRequest {
    let signed = set(0, "m");
    batch(
        (0..count)
            .map(|index| SignatureSet {
                message: index.to_string().into(),
                ..signed.clone()
            })
            .collect(),
    )
}

#[tokio::test]
async fn the_stated_limits_are_reached_and_not_passed() {
    let sidecar = Sidecar::start(&[]);
    let mut stub = sidecar.stub().await;
    let info = stub.get_info(GetInfoRequest {}).await.unwrap().into_inner();
    assert!(info.max_items >= 65_536 && info.max_request_bytes >= 64 << 20);

    let mut sets = vec![SignatureSet::default(); info.max_items as usize];
    sets[70_000] = set(0, "m");
    let verdicts = stub
        .verify_batch(batch(sets.clone()))
        .await
        .unwrap()
        .into_inner()
        .verdicts;
    assert_eq!(verdicts.len(), sets.len());
    assert_eq!(
        verdicts
            .iter()
            .position(|&verdict| verdict == Verdict::Valid as i32),
        Some(70_000)
    );
    sets.push(SignatureSet::default());
    assert_refused(
        stub.verify_batch(batch(sets)).await,
        Code::InvalidArgument,
        "sets: more than",
    );

    let of_size = |size: usize| {
        let with_message = |length| {
            batch(vec![SignatureSet {
                message: vec![0; length].into(),
                ..set(0, "m")
            }])
        };
        with_message(2 * size - with_message(size).encoded_len())
    };
    let limit = info.max_request_bytes as usize;
    assert_eq!(
        stub.verify_batch(of_size(limit))
            .await
            .unwrap()
            .get_ref()
            .verdicts,
        [Verdict::WrongSignature as i32]
    );
    assert_refused(
        stub.verify_batch(of_size(limit + 1)).await,
        Code::OutOfRange,
        &limit.to_string(),
    );
    assert_eq!(
        stub.verify_batch(batch(vec![set(0, "m")]))
            .await
            .unwrap()
            .get_ref()
            .verdicts,
        [Verdict::Valid as i32]
    );
}

#[tokio::test]
async fn millions_of_empty_items_are_refused_undecoded() {
    let sidecar = Sidecar::start(&[]);
    for (method, request, field) in [
        ("VerifyBatch", millions_of(1), "sets:"),
        (
            "VerifyBatch",
            nested(1, millions_of(1)),
            "sets.public_keys:",
        ),
        ("VerifyPossession", millions_of(1), "possessions:"),
        ("VerifyCertificates", millions_of(2), "certificates:"),
        (
            "VerifyCertificates",
            nested(2, millions_of(1)),
            "certificates.groups:",
        ),
        (
            "VerifyCertificates",
            nested(1, nested(2, millions_of(1))),
            "committee.members:",
        ),
        ("Aggregate", millions_of(2), "groups:"),
        ("Aggregate", nested(2, millions_of(2)), "groups.votes:"),
        (
            "RegisterCommittee",
            nested(1, nested(2, vec![1; 2_000_000])),
            "committee.weights:",
        ),
        (
            "RegisterCommittee",
            nested(1, [16, 1].repeat(2_000_000)),
            "committee.weights:",
        ),
        // A singular field that recurs is merged, and its lists are joined.
        (
            "RegisterCommittee",
            nested(1, nested(1, Vec::new())).repeat(4_000_000),
            "committee.members:",
        ),
    ] {
        assert_refused(
            send(&sidecar, method, request).await,
            Code::InvalidArgument,
            field,
        );
    }
    #[cfg(target_os = "linux")]
    assert!(
        sidecar.peak_memory_mib() < 200,
        "{} MiB",
        sidecar.peak_memory_mib()
    );
}

#[tokio::test]
async fn a_small_request_cannot_ask_for_a_huge_reply() {
    let sidecar = Sidecar::start(&[]);
    let large = Committee {
        members: vec![unproven(public_key(0)); 4200],
        trust_keys: true,
        ..committee(0)
    };
    let request = AggregateRequest {
        committee: full(large),
        groups: vec![VoteGroup::default(); 131_072],
        verify_each: false,
    };
    assert_refused(
        sidecar.stub().await.aggregate(request).await,
        Code::InvalidArgument,
        "groups:",
    );
}

#[tokio::test]
async fn broken_requests_are_refused_and_unknown_fields_ignored() {
    let sidecar = Sidecar::start(&[]);
    let good = batch(vec![set(0, "m")]).encode_to_vec();
    for broken in [
        good[..good.len() - 1].to_vec(),
        vec![0xFF; 20],
        vec![8, 1],
        vec![0x1B; 100_000],
    ] {
        assert_refused(
            send(&sidecar, "VerifyBatch", broken).await,
            Code::InvalidArgument,
            "request",
        );
    }
    assert_refused(
        send(&sidecar, "Sign", Vec::new()).await,
        Code::Unimplemented,
        "method",
    );
    let reply = send(
        &sidecar,
        "VerifyBatch",
        [nested(99, b"later".to_vec()), good].concat(),
    )
    .await
    .unwrap();
    assert_eq!(
        VerifyBatchResponse::decode(reply).unwrap().verdicts,
        [Verdict::Valid as i32]
    );
}

#[tokio::test]
async fn a_full_queue_refuses_bulk_serves_small_and_drops_the_abandoned() {
    let sidecar = Sidecar::start(&["--threads", "1", "--backlog-seconds", "1"]);
    let mut stub = sidecar.stub().await;
    let mut callers = tokio::task::JoinSet::new();
    // One runs and one waits, so the third is refused.
    for _ in 0..3 {
        let mut stub = stub.clone();
        callers.spawn(async move { stub.verify_batch(slow_batch(20_000)).await.map(drop) });
    }
    assert_refused(
        callers.join_next().await.unwrap().unwrap(),
        Code::ResourceExhausted,
        "queue",
    );
    assert_eq!(
        stub.verify_batch(batch(vec![set(0, "m")]))
            .await
            .unwrap()
            .get_ref()
            .verdicts,
        [Verdict::Valid as i32]
    );
    assert_eq!(sidecar.get("/healthz").await.0, 200);

    drop(callers);
    let backlog = async || sidecar.metric("aggsvc_backlog_seconds").await;
    eventually("the work is dropped", async || {
        sidecar.metric("aggsvc_dropped_requests_total").await >= 1.0 && backlog().await == 0.0
    })
    .await;
    assert!(sidecar.metric("aggsvc_items_total").await < 20_000.0);
}

#[tokio::test]
async fn work_past_its_deadline_is_dropped() {
    let sidecar = Sidecar::start(&["--threads", "1"]);
    let mut request = Request::new(slow_batch(20_000));
    request.set_timeout(Duration::from_millis(500));
    // Whose timer runs out first decides the code.
    let code = sidecar
        .stub()
        .await
        .verify_batch(request)
        .await
        .unwrap_err()
        .code();
    assert!(
        matches!(code, Code::DeadlineExceeded | Code::Cancelled),
        "{code:?}"
    );
    eventually("the call ends", async || {
        sidecar.metric("aggsvc_requests_in_flight").await == 0.0
    })
    .await;
    assert_eq!(sidecar.metric("aggsvc_backlog_seconds").await, 0.0);
    assert!(sidecar.metric("aggsvc_items_total").await < 20_000.0);
}
