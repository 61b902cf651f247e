//! The `Aggregator` service as tonic mounts it: dispatch, deadlines and request metrics.

use std::{
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll},
    time::{Duration, Instant},
};

use bytes::Bytes;
use http_body_util::BodyExt;
use prometheus_client::{
    metrics::{counter::Counter, family::Family, gauge::Gauge, histogram::Histogram},
    registry::Registry,
};
use quorate_proto::aggsvc::v1::aggregator_server::SERVICE_NAME;
use tokio::sync::OwnedSemaphorePermit;
use tonic::{
    Code, Status,
    body::Body,
    codec::{BufferSettings, EncodeBody},
    codegen::{BoxFuture, Service, http},
    server::NamedService,
};
use tonic_prost::ProstEncoder;

use super::{calls::Calls, intake::Intake};
use crate::engine::{Engine, seconds_histogram};

/// tonic's own timer reports an expired deadline as CANCELLED, so ours runs out just before it.
const DEADLINE_MARGIN: Duration = Duration::from_millis(1);

type Response = http::Response<Body>;

#[derive(Clone)]
pub(super) struct AggregatorService(Arc<Shared>);

struct Shared {
    calls: Calls,
    in_flight: Gauge,
    requests: Family<[(&'static str, &'static str); 2], Counter>,
    durations: Family<[(&'static str, &'static str); 1], Histogram>,
}

impl AggregatorService {
    pub(super) fn new(engine: Engine, registry: &mut Registry) -> Self {
        engine.register_metrics(registry);
        let shared = Shared {
            calls: Calls {
                engine,
                intake: Intake::new(),
            },
            in_flight: Gauge::default(),
            requests: Family::default(),
            durations: Family::new_with_constructor(seconds_histogram),
        };
        registry.register(
            "requests_in_flight",
            "Calls received and not yet answered",
            shared.in_flight.clone(),
        );
        registry.register("requests", "Calls answered", shared.requests.clone());
        registry.register(
            "request_seconds",
            "Time from a call's first byte to its answer",
            shared.durations.clone(),
        );
        Self(Arc::new(shared))
    }

    pub(super) fn is_idle(&self) -> bool {
        self.0.in_flight.get() == 0
    }
}

impl Shared {
    async fn answer(&self, request: http::Request<Body>) -> Response {
        let (head, body) = request.into_parts();
        let deadline = head
            .headers
            .get("grpc-timeout")
            .and_then(|value| parse_timeout(value.to_str().ok()?));
        let calls = &self.calls;
        match head.uri.path().rsplit('/').next().unwrap_or_default() {
            "RegisterCommittee" => {
                self.run(
                    "RegisterCommittee",
                    deadline,
                    calls.register_committee(body),
                )
                .await
            }
            "Aggregate" => self.run("Aggregate", deadline, calls.aggregate(body)).await,
            "VerifyCertificates" => {
                self.run(
                    "VerifyCertificates",
                    deadline,
                    calls.verify_certificates(body),
                )
                .await
            }
            "VerifyBatch" => {
                self.run("VerifyBatch", deadline, calls.verify_batch(body))
                    .await
            }
            "VerifyPossession" => {
                self.run("VerifyPossession", deadline, calls.verify_possession(body))
                    .await
            }
            "GetInfo" => self.run("GetInfo", deadline, calls.get_info(body)).await,
            _ => Status::unimplemented("this release has no such method").into_http(),
        }
    }

    async fn run<M: prost::Message + 'static>(
        &self,
        method: &'static str,
        deadline: Option<Duration>,
        call: impl Future<Output = Result<M, Status>>,
    ) -> Response {
        let mut record = Record::start(self, method);
        let outcome = match deadline {
            None => call.await,
            Some(deadline) => tokio::time::timeout(deadline.saturating_sub(DEADLINE_MARGIN), call)
                .await
                .unwrap_or_else(|_| {
                    Err(Status::deadline_exceeded(
                        "the deadline passed, and the work was dropped",
                    ))
                }),
        };
        let outcome = outcome.and_then(|reply| {
            let claim = self.calls.intake.claim_reply(reply.encoded_len())?;
            Ok(respond(reply, claim))
        });
        record.code = outcome.as_ref().map_or_else(Status::code, |_| Code::Ok);
        outcome.unwrap_or_else(Status::into_http)
    }
}

/// Counts a call however it ends, including by being dropped.
struct Record<'a> {
    shared: &'a Shared,
    method: &'static str,
    start: Instant,
    code: Code,
}

impl<'a> Record<'a> {
    fn start(shared: &'a Shared, method: &'static str) -> Self {
        shared.in_flight.inc();
        Self {
            shared,
            method,
            start: Instant::now(),
            code: Code::Cancelled,
        }
    }
}

impl Drop for Record<'_> {
    fn drop(&mut self) {
        let code = match self.code {
            Code::Ok => "OK",
            Code::Cancelled => "CANCELLED",
            Code::InvalidArgument => "INVALID_ARGUMENT",
            Code::DeadlineExceeded => "DEADLINE_EXCEEDED",
            Code::NotFound => "NOT_FOUND",
            Code::ResourceExhausted => "RESOURCE_EXHAUSTED",
            Code::OutOfRange => "OUT_OF_RANGE",
            Code::Unimplemented => "UNIMPLEMENTED",
            Code::Internal => "INTERNAL",
            _ => "UNKNOWN",
        };
        self.shared.in_flight.dec();
        self.shared
            .requests
            .get_or_create(&[("method", self.method), ("code", code)])
            .inc();
        self.shared
            .durations
            .get_or_create(&[("method", self.method)])
            .observe(self.start.elapsed().as_secs_f64());
    }
}

/// Bytes that keep their share of the budget until the connection has sent them.
struct Claimed {
    bytes: Bytes,
    _claim: Option<OwnedSemaphorePermit>,
}

impl AsRef<[u8]> for Claimed {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

fn respond<M: prost::Message + 'static>(
    message: M,
    mut claim: Option<OwnedSemaphorePermit>,
) -> Response {
    let encoder = ProstEncoder::new(BufferSettings::default());
    let body = EncodeBody::new_server(
        encoder,
        tokio_stream::once(Ok(message)),
        None,
        Default::default(),
        None,
    );
    let body = body.map_frame(move |frame| {
        frame.map_data(|bytes| {
            Bytes::from_owner(Claimed {
                bytes,
                _claim: claim.take(),
            })
        })
    });
    let mut response = Response::new(Body::new(body));
    response.headers_mut().insert(
        http::header::CONTENT_TYPE,
        tonic::metadata::GRPC_CONTENT_TYPE,
    );
    response
}

/// The `grpc-timeout` header: a number and a unit.
fn parse_timeout(text: &str) -> Option<Duration> {
    let (number, unit) = text.split_at_checked(text.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_secs(3600),
        "M" => Duration::from_secs(60),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    unit.checked_mul(number.parse().ok()?)
}

impl NamedService for AggregatorService {
    const NAME: &'static str = SERVICE_NAME;
}

impl Service<http::Request<Body>> for AggregatorService {
    type Response = Response;
    type Error = Infallible;
    type Future = BoxFuture<Response, Infallible>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        let shared = Arc::clone(&self.0);
        Box::pin(async move { Ok(shared.answer(request).await) })
    }
}
