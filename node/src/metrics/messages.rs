//! Counts of consensus messages, and the signs of life on each connection.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::registry::Registry;
use quorate_consensus::Message;

use super::add;

static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);

/// When something last happened, to the millisecond. Marking it takes no lock.
#[derive(Default)]
pub(crate) struct Moment(AtomicU64);

impl Moment {
    pub fn mark(&self) {
        let millis = ORIGIN.elapsed().as_millis() as u64;
        self.0.store(millis + 1, Relaxed);
    }

    pub fn get(&self) -> Option<Instant> {
        let millis = self.0.load(Relaxed).checked_sub(1)?;
        Some(*ORIGIN + Duration::from_millis(millis))
    }
}

/// What has come over one connection.
pub(crate) struct Activity {
    pub connected: Instant,
    pub frame: Moment,
    pub(super) vote: Moment,
}

impl Activity {
    pub fn new() -> Self {
        Self {
            connected: Instant::now(),
            frame: Moment::default(),
            vote: Moment::default(),
        }
    }

    pub fn last_heard(&self) -> Instant {
        self.frame.get().unwrap_or(self.connected)
    }
}

/// One direction. The kinds are a fixed few, whatever peers send.
struct Flow {
    messages: Family<[(&'static str, &'static str); 1], Counter>,
    bytes: Family<[(&'static str, &'static str); 1], Counter>,
}

impl Flow {
    fn new(registry: &mut Registry, direction: &str) -> Self {
        let [messages, bytes] = ["messages", "bytes"].map(|unit| {
            let name = format!("consensus_{direction}_{unit}");
            let help = format!("Consensus {unit} {direction}, counted for each peer");
            add(registry, &name, &help, Family::default())
        });
        Self { messages, bytes }
    }

    fn count(&self, kind: &'static str, frame_bytes: usize, copies: usize) {
        let label = [("kind", kind)];
        self.messages.get_or_create(&label).inc_by(copies as u64);
        (self.bytes.get_or_create(&label)).inc_by((frame_bytes * copies) as u64);
    }
}

pub(crate) struct Messages {
    sent: Flow,
    received: Flow,
    pub(super) own_vote: Moment,
}

impl Messages {
    pub(super) fn new(registry: &mut Registry) -> Self {
        Self {
            sent: Flow::new(registry, "sent"),
            received: Flow::new(registry, "received"),
            own_vote: Moment::default(),
        }
    }

    /// Takes note of a message, and returns what counts it, given its bytes and its receivers.
    pub fn sending(&self, message: &Message) -> impl FnOnce(usize, usize) + use<'_> {
        if message.is_vote() {
            self.own_vote.mark();
        }
        let kind = message.kind();
        move |frame_bytes, peers| self.sent.count(kind, frame_bytes, peers)
    }

    pub fn received(&self, message: &Message, frame_bytes: usize, from: &Activity) {
        self.received.count(message.kind(), frame_bytes, 1);
        if message.is_vote() {
            from.vote.mark();
        }
    }
}
