//! Bounds the memory of calls, from a request's first byte to its reply's last.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::Response;
use bytes::Bytes;
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::Status;

use super::{busy, internal};

const MAX_REQUEST_BYTES: usize = 1 << 20;
const GRPC_PREFIX_BYTES: usize = 5;
const REQUEST_DEADLINE: Duration = Duration::from_secs(20);
/// Calls whose request is being received, or that read the disk.
const MAX_CALLS: usize = 512;
/// Replies that their clients have not yet taken.
const MAX_UNSENT_BYTES: usize = 64 << 20;
/// A reply this small is not counted, so that slow readers never silence `Submit` or `GetStatus`.
const SMALL_REPLY_BYTES: usize = 1 << 10;

#[derive(Clone)]
pub(super) struct Budget {
    calls: Arc<Semaphore>,
    unsent_bytes: Arc<Semaphore>,
}

impl Default for Budget {
    fn default() -> Self {
        Self {
            calls: Arc::new(Semaphore::new(MAX_CALLS)),
            unsent_bytes: Arc::new(Semaphore::new(MAX_UNSENT_BYTES)),
        }
    }
}

/// A reply's bytes, which keep their share of the budget until the connection lets go of them.
struct Unsent {
    bytes: Bytes,
    _share: OwnedSemaphorePermit,
}

impl AsRef<[u8]> for Unsent {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

pub(super) async fn guard(State(budget): State<Budget>, request: Request, next: Next) -> Response {
    // Streams have a limit of their own.
    let is_stream = request.uri().path().ends_with("/StreamCommits");
    let call = async {
        let response = next.run(budget.receive(request).await?).await;
        match is_stream {
            true => Ok(response),
            false => budget.count(response).await,
        }
    };
    call.await.unwrap_or_else(Status::into_http)
}

impl Budget {
    /// Reads the whole request, which then holds a place for as long as its handler keeps it.
    async fn receive(&self, request: Request) -> Result<Request, Status> {
        let place = self.calls.clone().try_acquire_owned();
        let place = place.map_err(|_| busy(MAX_CALLS, "calls"))?;
        let (mut head, body) = request.into_parts();
        let body = Limited::new(body, MAX_REQUEST_BYTES + GRPC_PREFIX_BYTES).collect();
        let body = tokio::time::timeout(REQUEST_DEADLINE, body).await;
        let body = body.map_err(|_| Status::deadline_exceeded("the request came too slowly"))?;
        let body = body.map_err(|cause| match cause.is::<LengthLimitError>() {
            true => {
                Status::out_of_range(format!("a request has at most {MAX_REQUEST_BYTES} bytes"))
            }
            false => Status::cancelled("the request was cut off"),
        })?;
        head.extensions.insert(Arc::new(place));
        Ok(Request::from_parts(head, body.to_bytes().into()))
    }

    async fn count(&self, response: Response) -> Result<Response, Status> {
        let (head, body) = response.into_parts();
        let body = body.collect().await.map_err(internal)?;
        // An error is all in the head.
        let Some(trailers) = body.trailers().cloned() else {
            return Ok(Response::from_parts(head, Body::empty()));
        };
        let mut bytes = body.to_bytes();
        if bytes.len() > SMALL_REPLY_BYTES {
            let size = bytes.len().try_into().unwrap_or(u32::MAX);
            let _share = (self.unsent_bytes.clone().try_acquire_many_owned(size))
                .map_err(|_| busy(MAX_UNSENT_BYTES, "bytes of unread replies"))?;
            bytes = Bytes::from_owner(Unsent { bytes, _share });
        } else {
            // The encoder's buffer is larger than the reply.
            bytes = Bytes::copy_from_slice(&bytes);
        }
        let body = Full::new(bytes).with_trailers(async { Some(Ok::<_, Infallible>(trailers)) });
        Ok(Response::from_parts(head, Body::new(body)))
    }
}
