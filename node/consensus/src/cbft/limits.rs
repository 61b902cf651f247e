//! What a replica keeps, and when it lets go.

use std::ops::RangeInclusive;

use super::Replica;
use super::tree::{Key, Step};
use crate::env::Env;
use crate::replica::Replica as _;
use crate::{Action, Hash};

/// Views before the current one whose votes and uncertified blocks are still kept.
const VIEWS_BEHIND: u64 = 2;

impl Replica {
    pub(super) fn drop_blocks(&mut self, env: &mut Env, keys: Vec<Key>) {
        if keys.is_empty() {
            return;
        }
        self.jobs
            .retain(|_, job| job.block().is_none_or(|key| !keys.contains(&key)));
        let dropped = keys.iter().filter_map(|key| self.tree.nodes.remove(key));
        let executed: Vec<Hash> = dropped
            .filter(|node| node.execution != Step::Waiting && !node.block.header().is_tail())
            .map(|node| node.block.hash())
            .collect();
        if !executed.is_empty() {
            env.actions.push(Action::Discard(executed));
        }
    }

    pub(super) fn forget_old_views(&mut self, env: &mut Env) {
        let oldest = self.rules.first_round(*self.open_views().start());
        self.tallies = self.tallies.split_off(&oldest);
        let stale = self.tree.stale_before(oldest, self.catch_up.stranded);
        self.drop_blocks(env, stale);
    }

    /// The views whose proposals and votes are kept. Peers' messages come unevenly, so a busy node
    /// can see one peer's some rounds early.
    pub(super) fn open_views(&self) -> RangeInclusive<u64> {
        let ahead = (64 / self.rules.slots).clamp(2, 8);
        self.view().saturating_sub(VIEWS_BEHIND)..=self.view() + ahead
    }

    pub(super) fn is_open(&self, round: u64) -> bool {
        Some(round) > self.tree.root.round && self.open_views().contains(&self.rules.view_of(round))
    }

    pub(super) fn disk_keeps_up(&self, env: &Env) -> bool {
        env.disk_keeps_up(self.committed_height())
    }
}
