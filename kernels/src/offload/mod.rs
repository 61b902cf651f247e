//! Giving jobs to a device, with the CPU working beside it and having the last word.
//!
//! Damaged arithmetic makes a true equation fail, and all but never makes a false one hold. So
//! the CPU judges again whatever the device refuses, and any doubt sends it the whole job.

mod health;
mod plan;
mod start;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

pub use self::health::{Failure, Health};
#[cfg(test)]
pub use self::plan::Costs;
pub use self::plan::Plan;
use crate::batch::Context;
use crate::jobs::Judged;
use crate::{Aggregation, Committee, GpuAdapter, GpuFault, GpuStatus, Verdict, VoteGroup, jobs};

pub struct Offload {
    /// Threads of its own, so that waiting for the device idles none of the CPU's.
    pool: rayon::ThreadPool,
    /// With a key cache of its own, so that the CPU never relies on what the device checked.
    pub context: Context,
    health: Arc<Health>,
    adapter: GpuAdapter,
    lanes: usize,
    pub(crate) plan: Plan,
}

impl Offload {
    pub fn is_healthy(&self) -> bool {
        self.health.fault().is_none()
    }

    pub fn status(&self) -> GpuStatus {
        let health = &self.health;
        GpuStatus {
            adapter: self.adapter.clone(),
            smallest_batch: self.plan.smallest_batch(),
            lanes: self.lanes,
            fault: health.fault(),
            items: health.items.load(Relaxed),
            multiplications: health.multiplications.load(Relaxed),
            bytes_sent: health.bytes_sent.load(Relaxed),
            bytes_received: health.bytes_received.load(Relaxed),
        }
    }

    /// Runs a job whose items each have a result of their own.
    pub fn judge<I: Clone + Sync, R: Judged>(
        &self,
        cpu: &Context,
        items: &[I],
        job: impl Fn(&Context, &[I]) -> Vec<R> + Sync,
    ) -> Vec<R> {
        let share = self.plan.share(items.len());
        if share == 0 || !self.is_healthy() {
            return job(cpu, items);
        }
        let (theirs, ours) = items.split_at(share);
        let rejudge_refused = |mut results: Vec<R>| {
            let is_refused = |at: &usize| !results[*at].verdict().is_valid();
            let refused: Vec<usize> = (0..share).filter(is_refused).collect();
            let items: Vec<I> = refused.iter().map(|&at| theirs[at].clone()).collect();
            let again = job(cpu, &items);
            // A failed equation casts doubt on its neighbours, so the CPU may clear all but one.
            let is_wrong = |result: &R| result.verdict() == Verdict::WrongSignature;
            let mut agrees = results.iter().any(is_wrong) == again.iter().any(is_wrong);
            for (at, result) in refused.into_iter().zip(again) {
                agrees &= is_wrong(&results[at]) || results[at] == result;
                results[at] = result;
            }
            agrees.then_some(results)
        };
        let (mut first, rest) = rayon::join(
            || self.attempt(cpu, share, |context| job(context, theirs), rejudge_refused),
            || job(cpu, ours),
        );
        first.extend(rest);
        first
    }

    /// A certificate is waited for, and is one pairing however many votes it has. So only a caller
    /// who asked for the device gets it here.
    pub fn aggregate(
        &self,
        cpu: &Context,
        committee: &Committee,
        groups: &[VoteGroup],
        verify_each: bool,
    ) -> Aggregation {
        let job = |context: &Context| jobs::aggregate(context, committee, groups, verify_each);
        if self.plan != Plan::Everything || !self.is_healthy() {
            return job(cpu);
        }
        let confirm = |formed: Aggregation| {
            if !formed.rejected.is_empty() {
                return Some(job(cpu)).filter(|again| !again.rejected.is_empty());
            }
            let verdicts = jobs::verify_certificates(cpu, committee, formed.certificate.as_slice());
            verdicts
                .into_iter()
                .all(Verdict::is_valid)
                .then_some(formed)
        };
        let votes = groups.iter().map(|group| group.votes.len()).sum();
        self.attempt(cpu, votes, job, confirm)
    }

    /// The device's result as `confirm` leaves it or, if that finds it false, the CPU's.
    fn attempt<T: Send>(
        &self,
        cpu: &Context,
        items: usize,
        job: impl Fn(&Context) -> T + Sync,
        confirm: impl FnOnce(T) -> Option<T>,
    ) -> T {
        let result = self.pool.install(|| job(&self.context));
        if self.is_healthy() {
            if let Some(result) = confirm(result) {
                self.health.items.fetch_add(items as u64, Relaxed);
                return result;
            }
            let failure = Failure::new(GpuFault::Overruled, "the CPU gave another verdict");
            self.health.fail(failure);
        }
        job(cpu)
    }
}
