//! Receives and decodes requests within a memory budget.
//!
//! tonic's own decoder buffers whatever each stream announces, and decodes on the I/O threads.
//! Here a request is admitted on its five-byte header, and counted before it is decoded.

use std::{sync::Arc, time::Duration};

use bytes::{Buf, BufMut, Bytes};
use http_body_util::BodyExt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::{Status, body::Body};

use super::census::{self, Shape};
use crate::limits::MAX_REQUEST_BYTES;

/// Small claims have a budget of their own, so that bulk requests cannot crowd them out.
const SMALL_CLAIM: usize = 1 << 20;
const SMALL_BUDGET: usize = 64 << 20;
const LARGE_BUDGET: usize = 320 << 20;
/// Larger requests are decoded away from the I/O threads.
const INLINE_BYTES: usize = 512 << 10;
/// A sender that stalls must not keep its share of the budget.
const RECEIVE_TIMEOUT: Duration = Duration::from_secs(60);

/// A compression flag and a length.
const HEADER_BYTES: usize = 5;

/// Memory that stays reserved until it is dropped.
pub(super) type Claim = [OwnedSemaphorePermit; 2];

#[derive(Clone)]
pub(super) struct Intake {
    small: Arc<Semaphore>,
    large: Arc<Semaphore>,
}

impl Intake {
    pub(super) fn new() -> Self {
        Self {
            small: Arc::new(Semaphore::new(SMALL_BUDGET)),
            large: Arc::new(Semaphore::new(LARGE_BUDGET)),
        }
    }

    /// Reads the one message of a call, and turns it into a `T` with `prepare`.
    pub(super) async fn admit<M, T>(
        &self,
        body: Body,
        shape: Shape,
        prepare: fn(M) -> Result<T, Status>,
    ) -> Result<(T, Claim), Status>
    where
        M: prost::Message + Default + 'static,
        T: Send + 'static,
    {
        let received = tokio::time::timeout(RECEIVE_TIMEOUT, self.receive(body)).await;
        let (encoded, for_encoded) = received
            .map_err(|_| Status::deadline_exceeded("the request did not arrive in time"))??;
        let is_large = encoded.len() > INLINE_BYTES;
        let this = self.clone();
        let decode = move || {
            let for_decoded = this.claim(census::take(shape, &encoded)?)?;
            let request = prepare(M::decode(encoded).map_err(census::undecodable)?)?;
            Ok((request, [for_encoded, for_decoded]))
        };
        if is_large {
            tokio::task::spawn_blocking(decode)
                .await
                .map_err(|_| Status::internal("decoding failed"))?
        } else {
            decode()
        }
    }

    async fn receive(&self, mut body: Body) -> Result<(Bytes, OwnedSemaphorePermit), Status> {
        let mut data = Bytes::new();
        let mut header = Vec::with_capacity(HEADER_BYTES);
        fill(&mut header, HEADER_BYTES, &mut data, &mut body).await?;
        let mut header = header.as_slice();
        if header.get_u8() != 0 {
            return Err(Status::unimplemented(
                "compressed requests are not supported",
            ));
        }
        let length = header.get_u32() as usize;
        if length > MAX_REQUEST_BYTES {
            return Err(Status::out_of_range(format!(
                "the request has {length} bytes; the limit is {MAX_REQUEST_BYTES}"
            )));
        }
        let claim = self.claim(length)?;
        // The only copy. A slice of `data` would pin the connection's whole buffer while it queues.
        let mut message = Vec::with_capacity(length);
        fill(&mut message, length, &mut data, &mut body).await?;
        // Answering before the sender has finished would reset its stream.
        if !data.is_empty() || next_data(&mut body).await?.is_some() {
            return Err(Status::invalid_argument("request: more than one message"));
        }
        Ok((message.into(), claim))
    }

    fn claim(&self, bytes: usize) -> Result<OwnedSemaphorePermit, Status> {
        let budget = if bytes <= SMALL_CLAIM {
            &self.small
        } else {
            &self.large
        };
        let permit = u32::try_from(bytes)
            .ok()
            .and_then(|bytes| Arc::clone(budget).try_acquire_many_owned(bytes).ok());
        permit.ok_or_else(|| {
            Status::resource_exhausted(
                "the queue's memory is full; try again or try another replica",
            )
        })
    }
}

/// Extends `target` to `length` bytes from `data`, which is refilled from `body`.
async fn fill(
    target: &mut Vec<u8>,
    length: usize,
    data: &mut Bytes,
    body: &mut Body,
) -> Result<(), Status> {
    while target.len() < length {
        if data.is_empty() {
            *data = next_data(body)
                .await?
                .ok_or_else(|| Status::invalid_argument("request: it ends early"))?;
        }
        let wanted = length - target.len();
        target.put(data.take(wanted));
    }
    Ok(())
}

async fn next_data(body: &mut Body) -> Result<Option<Bytes>, Status> {
    while let Some(frame) = body.frame().await {
        if let Ok(data) = frame?.into_data()
            && !data.is_empty()
        {
            return Ok(Some(data));
        }
    }
    Ok(None)
}
