//! Leaving a view that has stalled.

use std::time::Duration;

use super::certificates::Subject;
use super::requests::Job;
use super::{Fault, Replica};
use crate::env::Env;
use crate::types::certificate::Claim;
use crate::types::evidence::{Conflict, Pair};
use crate::types::statement::Statement;
use crate::{Signers, ViewChange, ViewChangeQc, VoteGroup};

/// A seat's latest view change. Only the latest is kept, so a flood of views takes no memory.
#[derive(Clone)]
pub(super) struct Departure {
    view: u64,
    claim: Option<u64>,
    signature: [u8; 192],
    /// Later than now if an aggregation has left it out.
    usable_from: Duration,
}

impl Replica {
    pub(super) fn time_out(&mut self, env: &mut Env, view: u64) {
        let (highest_qc, admission) = (self.tree.highest_qc().cloned(), self.admission().cloned());
        if self.seat.is_some() && self.guard.time_out(env, view, highest_qc, admission) {
            env.timeouts += 1;
        }
    }

    pub(super) fn on_view_change(
        &mut self,
        env: &mut Env,
        seat: u32,
        change: ViewChange,
    ) -> Result<(), Fault> {
        let claim = change.claim();
        if claim.is_some_and(|round| self.rules.view_after_qc(round) > change.view) {
            return Err("left a view that its own QC had already ended");
        }
        match &self.departures[seat as usize] {
            Some(earlier) if earlier.view == change.view && earlier.claim != claim => {
                let pair = Pair::new(
                    (earlier.claim, earlier.signature),
                    (claim, change.signature),
                );
                self.accuse(env, seat, change.view, Conflict::ViewChanges(pair));
            }
            _ => self.count_departure(seat, &change),
        }
        self.offer_standing(
            self.committee.member(seat).identity,
            change.highest_qc,
            change.admission,
        )
    }

    pub(super) fn count_departure(&mut self, seat: u32, change: &ViewChange) {
        let latest = &mut self.departures[seat as usize];
        if latest
            .as_ref()
            .is_none_or(|latest| latest.view < change.view)
        {
            let (view, claim, signature) = (change.view, change.claim(), change.signature);
            *latest = Some(Departure {
                view,
                claim,
                signature,
                usable_from: Duration::ZERO,
            });
            self.awake = true;
        }
    }

    /// View changes for this view or later whose claims a verified QC backs. The QC that came with
    /// one needs no check if a higher one is held.
    fn usable_departures(&self, now: Duration) -> impl Iterator<Item = (u32, &Departure)> {
        let seated = (0..)
            .zip(&self.departures)
            .filter_map(|(seat, at)| Some((seat, at.as_ref()?)));
        seated.filter(move |(_, at)| {
            at.view >= self.view() && at.claim <= self.highest_round() && at.usable_from <= now
        })
    }

    /// Joins the highest view change that f+1 others have reached: one of them is honest.
    pub(super) fn follow_view_changes(&mut self, env: &mut Env) {
        let others = self
            .usable_departures(env.now)
            .filter(|(seat, _)| Some(*seat) != self.seat);
        let mut views: Vec<u64> = others.map(|(_, departure)| departure.view).collect();
        views.sort_unstable();
        if let Some(&view) = views.iter().rev().nth(self.committee.max_faulty())
            && (view > self.view() || self.is_voting())
        {
            self.time_out(env, view);
        }
    }

    pub(super) fn aggregate_view_changes(&mut self, env: &mut Env) {
        let view = self.view();
        let mut ready: Vec<_> = self
            .usable_departures(env.now)
            .filter(|(_, at)| at.view == view)
            .collect();
        if ready.len() < self.committee.quorum() || self.is_being_checked(Subject::View(view)) {
            return;
        }
        ready.sort_by_key(|(_, departure)| departure.claim);
        let groups = (ready.chunk_by(|one, other| one.1.claim == other.1.claim))
            .map(|group| VoteGroup {
                message: self.signed_bytes(Statement::ViewChange {
                    view,
                    claim: group[0].1.claim,
                }),
                votes: group
                    .iter()
                    .map(|(seat, departure)| (*seat, departure.signature))
                    .collect(),
            })
            .collect();
        let claims = ready
            .iter()
            .map(|(seat, departure)| (departure.claim, *seat))
            .collect();
        self.request_aggregate(env, Job::ViewChanges(view, claims), groups);
    }

    /// Nobody is blamed here: a valid signature is left out too if its group's keys cancel.
    pub(super) fn on_view_changes_aggregated(
        &mut self,
        env: &mut Env,
        view: u64,
        claims: Vec<(Option<u64>, u32)>,
        signature: Option<[u8; 96]>,
        rejected: &[u32],
    ) {
        let (bad, good): (Vec<_>, Vec<_>) = claims
            .into_iter()
            .partition(|(_, seat)| rejected.contains(seat));
        for (_, seat) in &bad {
            if let Some(departure) = self.departures[*seat as usize]
                .as_mut()
                .filter(|at| at.view == view)
            {
                departure.usable_from = env.now + self.pacemaker.timeout();
            }
        }
        match signature.filter(|_| good.len() >= self.committee.quorum()) {
            Some(signature) => {
                let claims = (good.chunk_by(|one, other| one.0 == other.0))
                    .map(|group| Claim {
                        round: group[0].0,
                        signers: Signers::new(
                            self.committee.size(),
                            group.iter().map(|(_, seat)| *seat),
                        ),
                    })
                    .collect();
                self.hold_view_end(ViewChangeQc {
                    epoch: self.epoch,
                    view,
                    claims,
                    signature,
                });
            }
            None if bad.is_empty() => self.retry_later(env, Job::ViewChanges(view, good)),
            None => {}
        }
    }
}
