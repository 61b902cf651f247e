//! Receives and decodes requests within a memory budget.
//!
//! tonic's own decoder buffers whatever each stream announces, and decodes on the I/O threads.
//! Here a request pays for its bytes as they arrive, and is counted before it is decoded.

use std::{sync::Arc, time::Duration};

use bytes::{Buf, BufMut, Bytes};
use http_body_util::BodyExt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::{Status, body::Body};

use super::census::{self, Method};
use crate::limits::MAX_REQUEST_BYTES;

const BUDGET: usize = 320 << 20;
/// Used only once the budget is spent, and only by small requests, which bulk thus cannot crowd out.
const RESERVE: usize = 64 << 20;
/// What any call holds, whatever its size.
const CALL_BYTES: usize = 4 << 10;
/// Larger requests are decoded away from the I/O threads.
const INLINE_BYTES: usize = 512 << 10;
/// A sender that stalls must not keep its share of the budget.
const RECEIVE_TIMEOUT: Duration = Duration::from_secs(60);

/// A compression flag and a length.
const HEADER_BYTES: usize = 5;

/// Memory that stays reserved until it is dropped.
pub(super) type Claim = Vec<OwnedSemaphorePermit>;

#[derive(Clone)]
pub(super) struct Intake {
    budget: Arc<Semaphore>,
    reserve: Arc<Semaphore>,
}

impl Intake {
    pub(super) fn new() -> Self {
        Self {
            budget: Arc::new(Semaphore::new(BUDGET)),
            reserve: Arc::new(Semaphore::new(RESERVE)),
        }
    }

    /// Reads the one message of a call, and turns it into a `T` with `prepare`.
    pub(super) async fn admit<M, T>(
        &self,
        body: Body,
        method: &'static Method,
        prepare: fn(M) -> Result<T, Status>,
    ) -> Result<(T, Claim), Status>
    where
        M: prost::Message + Default + 'static,
        T: Send + 'static,
    {
        let for_call = self.claim(CALL_BYTES, method)?;
        let received = tokio::time::timeout(RECEIVE_TIMEOUT, self.receive(body, method)).await;
        let (encoded, mut claim) = received
            .map_err(|_| Status::deadline_exceeded("the request did not arrive in time"))??;
        let is_large = encoded.len() > INLINE_BYTES;
        let this = self.clone();
        let decode = move || {
            let for_decoded = this.claim(census::take(method.shape, &encoded)?, method)?;
            let request = prepare(M::decode(encoded).map_err(census::undecodable)?)?;
            claim.extend([for_call, for_decoded]);
            Ok((request, claim))
        };
        if is_large {
            tokio::task::spawn_blocking(decode)
                .await
                .map_err(|_| Status::internal("decoding failed"))?
        } else {
            decode()
        }
    }

    async fn receive(&self, mut body: Body, method: &Method) -> Result<(Bytes, Claim), Status> {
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
        // Refuses at once what cannot fit, but holds nothing for bytes that are only announced.
        drop(self.claim(length, method)?);
        // The only copy. A slice of `data` would pin the connection's whole buffer while it queues.
        let (mut message, mut claim) = (Vec::new(), Claim::new());
        while message.len() < length {
            let step = message
                .len()
                .max(data.len())
                .max(CALL_BYTES)
                .min(length - message.len());
            claim.push(self.take(step, length <= method.small_bytes)?);
            message.reserve_exact(step);
            let goal = message.len() + step;
            fill(&mut message, goal, &mut data, &mut body).await?;
        }
        // Answering before the sender has finished would reset its stream.
        if !data.is_empty() || next_data(&mut body).await?.is_some() {
            return Err(Status::invalid_argument("request: more than one message"));
        }
        Ok((message.into(), claim))
    }

    /// A caller that does not read a large reply keeps it in memory.
    pub(super) fn claim_reply(&self, bytes: usize) -> Result<Option<OwnedSemaphorePermit>, Status> {
        (bytes > CALL_BYTES)
            .then(|| self.take(bytes, false))
            .transpose()
    }

    fn claim(&self, bytes: usize, method: &Method) -> Result<OwnedSemaphorePermit, Status> {
        self.take(bytes, bytes <= method.small_bytes)
    }

    fn take(&self, bytes: usize, is_small: bool) -> Result<OwnedSemaphorePermit, Status> {
        let from = |pool: &Arc<Semaphore>| {
            Arc::clone(pool)
                .try_acquire_many_owned(bytes.try_into().ok()?)
                .ok()
        };
        let permit = from(&self.budget).or_else(|| is_small.then(|| from(&self.reserve))?);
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bulk_requests_cannot_take_the_memory_of_small_ones() {
        let intake = Intake::new();
        let bulk: Vec<_> =
            std::iter::from_fn(|| intake.claim(64 << 10, &census::VERIFY_BATCH).ok()).collect();
        assert_eq!(bulk.len(), BUDGET / (64 << 10));
        assert!(intake.claim(1 << 10, &census::VERIFY_BATCH).is_ok());
        assert!(intake.claim(64 << 10, &census::AGGREGATE).is_ok());
        drop(bulk);
        assert!(
            intake
                .claim(MAX_REQUEST_BYTES, &census::VERIFY_BATCH)
                .is_ok()
        );
    }

    #[tokio::test]
    async fn bytes_that_are_only_announced_hold_no_memory() {
        use futures_util::{FutureExt, StreamExt, stream};
        let header = [&[0][..], &(MAX_REQUEST_BYTES as u32).to_be_bytes()].concat();
        let frame = http_body_util::Full::new(Bytes::from(header)).frame().await;
        let stalled = stream::iter(frame).chain(stream::pending());
        let intake = Intake::new();
        let body = Body::new(http_body_util::StreamBody::new(stalled));
        let mut receiving = Box::pin(intake.receive(body, &census::VERIFY_BATCH));
        assert!((&mut receiving).now_or_never().is_none());
        assert_eq!(intake.budget.available_permits(), BUDGET - CALL_BYTES);
    }
}
