//! Work handed to the driver, and its answers.

use super::Replica;
use super::certificates::{Offer, Subject};
use super::proposer::Justification;
use super::tree::{Key, Step};
use crate::env::Env;
use crate::{Action, Input, RequestId, Scheme, SignatureCheck, VoteGroup};

/// Why a request was made.
pub(super) enum Job {
    Execute(Key),
    Build(Justification),
    ProposalSignature(Key),
    Seed(Key),
    Certificate(Offer),
    /// The seats whose votes for the block were handed over.
    Votes(Key, Vec<u32>),
    /// The view, and each seat with its claim.
    ViewChanges(u64, Vec<(Option<u64>, u32)>),
}

impl Job {
    /// The block in the tree that the job is about.
    pub(super) fn block(&self) -> Option<Key> {
        match self {
            Self::Execute(key) | Self::ProposalSignature(key) | Self::Seed(key) => Some(*key),
            _ => None,
        }
    }

    /// What a certificate is being checked for. Checks of outsiders' certificates do not count:
    /// outsiders are without number, so they must not be able to hold anything up.
    pub(super) fn subject(&self) -> Option<Subject> {
        match self {
            Self::Certificate(offer) if offer.seat.is_some() => Some(offer.subject()),
            Self::Votes(key, _) => Some(Subject::Block(*key)),
            Self::ViewChanges(view, _) => Some(Subject::View(*view)),
            _ => None,
        }
    }
}

impl Replica {
    pub(super) fn request(
        &mut self,
        env: &mut Env,
        job: Job,
        action: impl FnOnce(RequestId) -> Action,
    ) {
        self.jobs.insert(env.request(action), job);
    }

    pub(super) fn request_signature_check(
        &mut self,
        env: &mut Env,
        job: Job,
        check: SignatureCheck,
    ) {
        self.jobs.insert(env.verify_signature(check), job);
    }

    pub(super) fn request_aggregate(&mut self, env: &mut Env, job: Job, groups: Vec<VoteGroup>) {
        let id = env.aggregate(self.epoch, self.committee.clone(), groups);
        self.jobs.insert(id, job);
    }

    pub(super) fn take_answer(&mut self, env: &mut Env, answer: Input) {
        if let Some((peer, fault)) = self.conduct.on_answer(env, &answer) {
            self.blame(env, peer, fault);
        }
        let Some(id) = answer.request() else { return };
        if matches!(answer, Input::Failed { .. }) {
            // The job stays open until the next heartbeat, so that an outage is no busy loop.
            return self
                .failed_jobs
                .extend(self.jobs.contains_key(&id).then_some(id));
        }
        self.awake = true;
        match (
            self.jobs
                .remove(&id)
                .filter(|_| self.closing_proof.is_none()),
            answer,
        ) {
            (Some(Job::Execute(key)), Input::Executed { outcome, .. }) => {
                self.on_executed(&key, outcome);
            }
            (Some(Job::Build(justification)), Input::Built { block, .. }) => {
                self.on_built(env, block, justification);
            }
            (None, Input::Built { block, .. }) => self.abandon(env, &block),
            (Some(Job::ProposalSignature(key)), Input::Verified { valid, .. }) => {
                self.on_proposal_checked(env, &key, Scheme::Identity, valid);
            }
            (Some(Job::Seed(key)), Input::Verified { valid, .. }) => {
                self.on_proposal_checked(env, &key, Scheme::Seed, valid);
            }
            (Some(Job::Certificate(offer)), Input::Verified { valid, .. }) => {
                self.on_certificate_checked(env, offer, valid);
            }
            (
                Some(Job::Votes(key, seats)),
                Input::Aggregated {
                    signature,
                    rejected,
                    ..
                },
            ) => {
                self.on_votes_aggregated(env, key, seats, signature, &rejected);
            }
            (
                Some(Job::ViewChanges(view, claims)),
                Input::Aggregated {
                    signature,
                    rejected,
                    ..
                },
            ) => {
                self.on_view_changes_aggregated(env, view, claims, signature, &rejected);
            }
            (Some(job), _) => self.retry_later(env, job),
            (None, _) => {}
        }
    }

    /// Treats an answer that makes no sense as an outage.
    pub(super) fn retry_later(&mut self, env: &mut Env, job: Job) {
        let id = env.next_request();
        self.jobs.insert(id, job);
        self.failed_jobs.push(id);
    }

    /// Puts back what failed jobs had taken, so that `settle` asks again.
    pub(super) fn retry_failed_jobs(&mut self, env: &mut Env) {
        self.conduct.retry_failed_checks(env);
        for id in std::mem::take(&mut self.failed_jobs) {
            let Some(job) = self.jobs.remove(&id) else {
                continue;
            };
            let node = job.block().and_then(|key| self.tree.nodes.get_mut(&key));
            match (job, node) {
                (Job::Execute(_), Some(node)) => node.execution = Step::Waiting,
                (Job::ProposalSignature(_), Some(node)) => {
                    node.offered
                        .iter_mut()
                        .for_each(|at| at.signature_check = Step::Waiting);
                }
                (Job::Seed(_), Some(node)) => {
                    node.offered
                        .iter_mut()
                        .for_each(|at| at.seed_check = Step::Waiting);
                }
                (Job::Certificate(offer), _) => self.offers.push(offer),
                _ => {}
            }
        }
    }
}
