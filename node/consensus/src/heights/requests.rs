//! Work handed to the driver, and its answers.

use super::Replica;
use super::certificates::Offer;
use super::guard::Phase;
use crate::env::Env;
use crate::root::Step;
use crate::{Hash, Input};

/// Why a request was made. Jobs end with their height.
pub(super) enum Job {
    Execute(Hash),
    Build(u64),
    /// One of the checks of a round's proposal.
    Signature {
        round: u64,
        which: usize,
    },
    Certificate(Offer),
    /// The seats whose votes for the block were handed over.
    Votes {
        phase: Phase,
        round: u64,
        block: Hash,
        seats: Vec<u32>,
    },
}

impl Replica {
    pub(super) fn take_answer(&mut self, env: &mut Env, answer: Input) {
        if let Some((peer, fault)) = self.conduct.on_answer(env, &answer) {
            self.blame(env, peer, fault);
        }
        let Some(id) = answer.request() else { return };
        self.awake = true;
        let failed = match (self.at.jobs.remove(&id), answer) {
            (None, Input::Built { block, .. }) => return self.abandon(env, block),
            (None, _) => return,
            (Some(Job::Execute(hash)), Input::Executed { outcome, .. }) => {
                if let Some(held) = self.at.blocks.get_mut(&hash) {
                    let agrees =
                        outcome.is_some_and(|outcome| outcome.matches(held.block.header()));
                    held.execution = if agrees { Step::Passed } else { Step::Refused };
                }
                return;
            }
            (Some(Job::Signature { round, which }), Input::Verified { valid, .. }) => {
                return self.on_signature_checked(env, round, which, valid);
            }
            (Some(Job::Certificate(offer)), Input::Verified { valid, .. }) => {
                return self.on_certificate_checked(env, offer, valid);
            }
            (Some(job @ Job::Build(_)), Input::Built { block, .. }) => {
                (!self.on_built(env, block)).then_some(job)
            }
            (
                Some(job),
                Input::Aggregated {
                    signature,
                    rejected,
                    ..
                },
            ) => (!self.on_summed(env, &job, signature, &rejected)).then_some(job),
            (job, _) => job,
        };
        // The job stays open until the next heartbeat, so that an outage is no busy loop.
        if let Some(job) = failed {
            self.at.jobs.insert(id, job);
            self.at.failed_jobs.push(id);
        }
    }

    /// Puts back what failed jobs had taken, so that `settle` asks again.
    pub(super) fn retry_failed_jobs(&mut self, env: &mut Env) {
        self.conduct.retry_failed_checks(env);
        let at = &mut self.at;
        for id in std::mem::take(&mut at.failed_jobs) {
            match at.jobs.remove(&id) {
                Some(Job::Execute(hash)) => {
                    at.blocks
                        .entry(hash)
                        .and_modify(|held| held.execution = Step::Waiting);
                }
                Some(Job::Signature { round, which }) => {
                    at.proposals
                        .entry(round)
                        .and_modify(|offered| offered.checks[which] = Step::Waiting);
                }
                Some(Job::Certificate(offer)) => at.offers.push(offer),
                _ => {}
            }
        }
    }
}
