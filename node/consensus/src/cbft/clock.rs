//! The clock schedule: each view is a window of the wall clock.
//!
//! These checks only hold back proposals and votes. Certificates are never judged by time, and every
//! vote still passes [`super::rules`], so no clock can cause a fork.

use std::time::Duration;

use super::rules::{Rules, Standing};
use super::tree::Root;
use crate::{Committee, Config, Header, Protocol};

/// How many windows a validator may leave beyond the time that others vouch for.
const UNATTESTED_WINDOWS: u64 = 8;

/// Times are in microseconds, as in headers.
pub(super) struct Windows {
    origin: u64,
    length: u64,
    interval: u64,
    rules: Rules,
    /// Each other validator's clock, by its last heartbeat.
    clocks: Vec<u64>,
    max_faulty: usize,
    /// A time that f+1 of those have reached.
    attested: u64,
}

fn micros(time: Duration) -> u64 {
    time.as_micros() as u64
}

impl Windows {
    pub(super) fn of(config: &Config, committee: &Committee) -> Option<Self> {
        let Protocol::Clock { window } = config.protocol else {
            return None;
        };
        Some(Self {
            origin: micros(config.genesis_time),
            length: micros(window),
            interval: micros(config.block_interval),
            rules: config.rules(),
            clocks: vec![0; committee.size()],
            max_faulty: committee.max_faulty(),
            attested: if committee.size() == 1 { u64::MAX } else { 0 },
        })
    }

    fn start(&self, view: u64) -> u64 {
        self.origin.saturating_add(view.saturating_mul(self.length))
    }

    pub(super) fn length(&self) -> Duration {
        Duration::from_micros(self.length)
    }

    fn end(&self, view: u64) -> Duration {
        Duration::from_micros(self.start(view.saturating_add(1)))
    }

    fn view_at(&self, time: u64) -> u64 {
        time.saturating_sub(self.origin) / self.length
    }

    pub(super) fn hear_clock(&mut self, seat: u32, time: u64) {
        self.clocks[seat as usize] = time;
        let mut clocks = self.clocks.clone();
        let rank = clocks.len() - 1 - self.max_faulty;
        self.attested = *clocks.select_nth_unstable(rank).1;
    }

    /// The last view that may be left by the clock. Leaving is for good, so a clock that jumps ahead
    /// must not take its validator far past the others, or past the last block.
    fn horizon(&self, standing: &Standing, root: &Root) -> u64 {
        let vouched = self.view_at(self.attested.max(root.timestamp_micros));
        vouched
            .saturating_add(UNATTESTED_WINDOWS)
            .max(standing.view)
    }

    /// When the next view is to be left. One that has left its view leaves the next as well, if
    /// nothing has admitted it by that one's end.
    pub(super) fn deadline(&self, standing: &Standing, root: &Root) -> Option<Duration> {
        let view = standing.view + u64::from(standing.timed_out);
        (view <= self.horizon(standing, root)).then(|| self.end(view))
    }

    /// The view to leave once the deadline has come: after a sleep, the one just ended.
    pub(super) fn view_to_leave(&self, standing: &Standing, root: &Root, now: Duration) -> u64 {
        let ended = self.view_at(micros(now)).saturating_sub(1);
        ended.min(self.horizon(standing, root))
    }

    /// The paper's legitimacy: a timestamp lies in its author's window and, after the window's first
    /// block, within a tenth of one interval past its parent's. Tail blocks need not wait.
    fn legitimate_times(&self, round: u64, parent: &Root) -> (u64, u64) {
        let view = self.rules.view_of(round);
        let (first, last) = (self.start(view), micros(self.end(view)) - 1);
        if self.rules.is_first_slot(round) || parent.tail_state.is_some() {
            return (first, last);
        }
        let due = parent.timestamp_micros.saturating_add(self.interval);
        let slack = self.interval / 10;
        (first.max(due - slack), last.min(due.saturating_add(slack)))
    }

    /// Slot i is due i intervals into the window, unless the slots before it were late.
    pub(super) fn slot_opens(&self, round: u64, parent: &Root) -> Duration {
        let waits = if parent.tail_state.is_some() {
            0
        } else {
            round % self.rules.slots
        };
        let planned = self
            .start(self.rules.view_of(round))
            .saturating_add(waits * self.interval);
        Duration::from_micros(planned.max(self.legitimate_times(round, parent).0))
    }

    /// The legitimate time nearest to `now`, unless the window has no room left.
    pub(super) fn timestamp(&self, round: u64, parent: &Root, now: Duration) -> Option<Duration> {
        let (earliest, latest) = self.legitimate_times(round, parent);
        (earliest <= latest).then(|| Duration::from_micros(micros(now).clamp(earliest, latest)))
    }

    /// When a legitimate block becomes legal: half a window, less one interval, before its own.
    /// It stops being so with this node's view change at the window's end.
    pub(super) fn voting_opens(&self, header: &Header, parent: &Root) -> Option<Duration> {
        let (earliest, latest) = self.legitimate_times(header.round, parent);
        let tolerance = (self.length / 2).saturating_sub(self.interval);
        let opens = self
            .start(self.rules.view_of(header.round))
            .saturating_sub(tolerance);
        (earliest..=latest)
            .contains(&header.timestamp_micros)
            .then(|| Duration::from_micros(opens))
    }
}
