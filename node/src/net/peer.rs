//! One connection: its frames, and the limits on what it may cost.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;
use std::{fmt, io};

use anyhow::anyhow;
use bytes::Bytes;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;

use super::{Handler, PeerId, Traffic, tls};
use crate::metrics::Activity;

pub(crate) const MAX_FRAME: usize = 16 << 20;
/// What a queued frame counts for beyond its bytes.
const FRAME_OVERHEAD: usize = 512;
/// Heartbeats come far more often than this, so a peer that stays silent or unread for so long is gone.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(20);
/// Small frames are gathered up to this size, so that they share one TLS record and one system call.
const WRITE_BATCH: usize = 16 << 10;
const GOSSIP_BACKLOG: usize = 1 << 20;
/// The rate limit allows a burst of this many seconds' worth, for the backlog after a pause.
const BURST_SECONDS: f64 = 5.0;

struct Limits {
    /// A larger frame is skipped, unless the node asked for it.
    frame: usize,
    frames_per_second: f64,
    /// A frame counts once more towards that rate for each this many bytes.
    weight_step: usize,
    /// Bytes received and not yet handled.
    inbox: usize,
    /// Bytes waiting to be sent, past which no frame joins them.
    outbox: usize,
}

const MEMBER: Limits = Limits {
    frame: MAX_FRAME,
    frames_per_second: 10_000.0,
    weight_step: MAX_FRAME,
    inbox: 4 << 20,
    outbox: 48 << 20,
};
const GUEST: Limits = Limits {
    frame: 1 << 20,
    frames_per_second: 2_000.0,
    weight_step: 16 << 10,
    inbox: 1 << 20,
    outbox: 2 << 20,
};

/// A peer's room in the node's queues.
pub(super) struct Credit {
    inbox: Arc<Semaphore>,
    /// A guest keeps its seat until the last of its frames has been handled.
    guest_seat: Option<OwnedSemaphorePermit>,
}

impl Credit {
    pub fn member() -> Arc<Self> {
        Arc::new(Self {
            inbox: Arc::new(Semaphore::new(MEMBER.inbox)),
            guest_seat: None,
        })
    }

    pub fn guest(seat: OwnedSemaphorePermit) -> Arc<Self> {
        Arc::new(Self {
            inbox: Arc::new(Semaphore::new(GUEST.inbox)),
            guest_seat: Some(seat),
        })
    }

    fn limits(&self) -> &'static Limits {
        if self.guest_seat.is_some() {
            &GUEST
        } else {
            &MEMBER
        }
    }
}

/// Travels with a received frame, and gives the peer its credit back when dropped.
pub(crate) struct Ticket {
    _room: OwnedSemaphorePermit,
    credit: Arc<Credit>,
}

impl Ticket {
    pub fn is_members(&self) -> bool {
        self.credit.guest_seat.is_none()
    }
}

pub(crate) struct Awaited<'a>(&'a Peer);

impl Drop for Awaited<'_> {
    fn drop(&mut self) {
        self.0.replies_due.fetch_sub(1, Relaxed);
    }
}

pub(super) enum End {
    Closed(String),
    Offence(anyhow::Error),
}

impl<E: fmt::Display> From<E> for End {
    fn from(cause: E) -> Self {
        Self::Closed(cause.to_string())
    }
}

pub(crate) struct Peer {
    pub id: PeerId,
    pub address: SocketAddr,
    pub dialled: bool,
    pub activity: Activity,
    credit: Mutex<Arc<Credit>>,
    outbox: mpsc::UnboundedSender<Bytes>,
    queued: AtomicUsize,
    replies_due: AtomicUsize,
    closed: CancellationToken,
    close_reason: OnceLock<&'static str>,
}

impl Peer {
    pub(super) fn new(
        id: PeerId,
        address: SocketAddr,
        dialled: bool,
        credit: Arc<Credit>,
        closed: CancellationToken,
    ) -> (Arc<Self>, mpsc::UnboundedReceiver<Bytes>) {
        let (outbox, queue) = mpsc::unbounded_channel();
        let peer = Self {
            id,
            address,
            dialled,
            activity: Activity::new(),
            credit: Mutex::new(credit),
            outbox,
            queued: AtomicUsize::new(0),
            replies_due: AtomicUsize::new(0),
            closed,
            close_reason: OnceLock::new(),
        };
        (Arc::new(peer), queue)
    }

    pub fn is_member(&self) -> bool {
        self.credit().guest_seat.is_none()
    }

    /// Queues a frame of the consensus, unless the queue is full. The core repeats what matters.
    pub fn send(&self, frame: Bytes) {
        if self.queued.load(Relaxed) < self.credit().limits().outbox {
            self.push(frame);
        }
    }

    /// Queues gossip, which gives way much sooner, so that votes do not wait behind it.
    pub fn offer(&self, frame: Bytes) {
        if self.queued.load(Relaxed) < GOSSIP_BACKLOG {
            self.push(frame);
        }
    }

    /// Queues a frame whatever the backlog. The caller bounds how many of these there are.
    pub fn push(&self, frame: Bytes) {
        self.queued.fetch_add(frame.len() + FRAME_OVERHEAD, Relaxed);
        // A closed queue means that the connection has ended.
        let _ = self.outbox.send(frame);
    }

    /// Sends a request. Until the result is dropped, even a guest may send frames of the full size.
    pub fn ask(&self, frame: Bytes) -> Awaited<'_> {
        self.replies_due.fetch_add(1, Relaxed);
        self.push(frame);
        Awaited(self)
    }

    pub fn close(&self, reason: &'static str) {
        self.close_reason.get_or_init(|| reason);
        self.closed.cancel();
    }

    pub fn is_closed(&self) -> bool {
        self.closed.is_cancelled()
    }

    pub async fn closed(&self) {
        self.closed.cancelled().await;
    }

    pub(super) fn credit(&self) -> Arc<Credit> {
        crate::lock(&self.credit).clone()
    }

    pub(super) fn set_credit(&self, credit: Arc<Credit>) {
        *crate::lock(&self.credit) = credit;
    }

    /// Carries frames both ways until the connection ends.
    pub(super) async fn run(
        self: &Arc<Self>,
        stream: tls::Stream,
        outbox: mpsc::UnboundedReceiver<Bytes>,
        handler: &dyn Handler,
        traffic: &Traffic,
    ) -> End {
        let _closed = self.closed.clone().drop_guard();
        let (reader, writer) = tokio::io::split(stream);
        tokio::select! {
            biased;
            () = self.closed() => self.close_reason.get().unwrap_or(&"the node is stopping").into(),
            Err(end) = self.write_frames(writer, outbox, traffic) => end,
            Err(end) = self.read_frames(reader, handler, traffic) => end,
        }
    }

    async fn read_frames(
        self: &Arc<Self>,
        mut reader: impl AsyncRead + Unpin,
        handler: &dyn Handler,
        traffic: &Traffic,
    ) -> Result<(), End> {
        let (mut recent_frames, mut last_frame) = (0.0, Instant::now());
        loop {
            let len = patiently(reader.read_u32()).await? as usize;
            let credit = self.credit();
            let limits = credit.limits();
            let awaited = self.replies_due.load(Relaxed) > 0;
            if len > MAX_FRAME {
                let offence =
                    anyhow!("it sent a frame of {len} bytes, and the limit is {MAX_FRAME}");
                return Err(End::Offence(offence));
            }

            let weight = 1 + if awaited { 0 } else { len / limits.weight_step };
            let (now, rate) = (Instant::now(), limits.frames_per_second);
            recent_frames = f64::max(0.0, recent_frames - (now - last_frame).as_secs_f64() * rate)
                + weight as f64;
            last_frame = now;
            if recent_frames > rate * BURST_SECONDS {
                return Err(End::Offence(anyhow!(
                    "it sent more than {rate} frames a second"
                )));
            }

            // A new validator's block looks like this to a node that has yet to reach its epoch.
            if len > limits.frame && !awaited {
                let mut unwanted = (&mut reader).take(len as u64);
                patiently(tokio::io::copy(&mut unwanted, &mut tokio::io::sink())).await?;
                continue;
            }

            let cost = limits.inbox.min(len + FRAME_OVERHEAD);
            let room = credit.inbox.clone().acquire_many_owned(cost as u32).await?;
            let mut frame = vec![0; len];
            patiently(reader.read_exact(&mut frame)).await?;
            traffic.bytes_received.inc_by(4 + len as u64);
            handler
                .receive(
                    self,
                    frame.into(),
                    Ticket {
                        _room: room,
                        credit,
                    },
                )
                .map_err(End::Offence)?;
        }
    }

    async fn write_frames(
        &self,
        mut writer: impl AsyncWrite + Unpin,
        mut outbox: mpsc::UnboundedReceiver<Bytes>,
        traffic: &Traffic,
    ) -> Result<(), End> {
        let mut batch = Vec::new();
        while let Some(frame) = outbox.recv().await {
            batch.extend((frame.len() as u32).to_be_bytes());
            let (head, rest) = frame.split_at(frame.len().min(WRITE_BATCH));
            batch.extend_from_slice(head);
            if batch.len() >= WRITE_BATCH || outbox.is_empty() {
                patiently(async {
                    writer.write_all(&batch).await?;
                    if !rest.is_empty() {
                        writer.write_all(rest).await?;
                    }
                    writer.flush().await
                })
                .await?;
                batch.clear();
            }
            self.queued.fetch_sub(frame.len() + FRAME_OVERHEAD, Relaxed);
            traffic.bytes_sent.inc_by(4 + frame.len() as u64);
        }
        Ok(())
    }
}

#[cfg(test)]
impl Peer {
    /// A member without a connection. Its frames wait in the queue until the test takes them.
    pub fn unconnected(id: PeerId) -> (Arc<Self>, mpsc::UnboundedReceiver<Bytes>) {
        let address = ([127, 0, 0, 1], 0).into();
        Self::new(
            id,
            address,
            false,
            Credit::member(),
            CancellationToken::new(),
        )
    }

    pub fn ticket(&self) -> Ticket {
        let credit = self.credit();
        let _room = credit.inbox.clone().try_acquire_owned().unwrap();
        Ticket { _room, credit }
    }
}

async fn patiently<T>(transfer: impl Future<Output = io::Result<T>>) -> Result<T, End> {
    match timeout(SILENCE_TIMEOUT, transfer).await {
        Err(_) => Err("it stalled".into()),
        Ok(Err(error)) if error.kind() == io::ErrorKind::UnexpectedEof => {
            Err("it closed the connection".into())
        }
        Ok(done) => Ok(done?),
    }
}
