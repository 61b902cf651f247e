//! When a view has waited long enough. Only liveness depends on this.

use std::time::Duration;

use crate::Config;

/// 1.5¹² is about 130.
const MAX_GROWTH_STEPS: u32 = 12;

pub(super) struct Pacemaker {
    progress_timeout: Duration,
    block_interval: Duration,
    /// f+1: that many views in a row can fail by their proposers' fault alone.
    tolerated_views: u64,
    view: u64,
    highest_qc: Option<u64>,
    slots: u64,
    pub last_progress: Duration,
    /// The first view after the last one in which something committed.
    idle_from: u64,
    growth_steps: u32,
    pub view_entered: Duration,
    /// When the proposer's next block is due, if that is all that it waits for.
    pub proposal_due: Option<Duration>,
    /// When a block that came before its window may be voted for.
    pub vote_due: Option<Duration>,
}

impl Pacemaker {
    pub(super) fn new(config: &Config, max_faulty: usize, now: Duration) -> Self {
        Self {
            progress_timeout: config.progress_timeout,
            block_interval: config.block_interval,
            tolerated_views: max_faulty as u64 + 1,
            view: 0,
            highest_qc: None,
            slots: config.slots,
            last_progress: now,
            idle_from: 0,
            growth_steps: 0,
            view_entered: now,
            proposal_due: None,
            vote_due: None,
        }
    }

    pub(super) fn start_at(&mut self, view: u64) {
        (self.view, self.idle_from) = (view, view);
    }

    /// Restarts the timer on a new view or a new QC of this view. Says whether the view is new.
    pub(super) fn follow(&mut self, view: u64, highest_qc: Option<u64>, now: Duration) -> bool {
        let is_new_view = view > self.view;
        let is_in_view = highest_qc.is_some_and(|round| round / self.slots == view);
        if is_new_view || (highest_qc > self.highest_qc && is_in_view) {
            self.last_progress = now;
        }
        if is_new_view {
            self.view_entered = now;
            if view - self.idle_from >= self.tolerated_views {
                self.growth_steps = MAX_GROWTH_STEPS.min(self.growth_steps + 1);
            }
        }
        (self.view, self.highest_qc) = (view, highest_qc);
        is_new_view
    }

    /// Eases by one step a view: dropping it all would fail again on a network that is still slow.
    pub(super) fn committed(&mut self) {
        if self.idle_from <= self.view {
            self.idle_from = self.view + 1;
            self.growth_steps = self.growth_steps.saturating_sub(1);
        }
    }

    pub(super) fn timeout(&self) -> Duration {
        let grown = (0..self.growth_steps).fold(self.progress_timeout, |time, _| time + time / 2);
        grown + self.block_interval
    }

    pub(super) fn deadline(&self) -> Duration {
        self.last_progress + self.timeout()
    }
}
