//! The kernels behind a queue and a committee cache. The server and the embedded client share it.

mod committees;
pub(crate) mod cost;
mod items;
mod metrics;
mod queue;
mod scheduler;

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use prometheus_client::registry::Registry;
use quorate_kernels::{
    Aggregation, Committee, CommitteeError, CommitteeId, Verdict, Verifier, VoteGroup,
};

use self::{committees::CommitteeCache, metrics::EngineCollector, scheduler::Scheduler};
pub(crate) use self::{
    committees::FullCommittee,
    items::Items,
    metrics::{encode_metric, seconds_histogram},
};
use crate::{SetupError, limits::MAX_REQUEST_BYTES};

/// Settings of the engine, in a sidecar or embedded in a client.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EngineConfig {
    /// Back end, threads, soundness and the key cache.
    pub kernels: quorate_kernels::Config,
    /// The bound on the cache of checked committees.
    pub committee_cache_bytes: usize,
    /// Bulk requests are refused once those waiting would take about this long, and small ones
    /// once theirs would take a tenth of it.
    pub max_backlog: Duration,
}

impl Default for EngineConfig {
    fn default() -> Self {
        Self {
            kernels: Default::default(),
            committee_cache_bytes: 64 << 20,
            max_backlog: Duration::from_secs(30),
        }
    }
}

/// Why the engine judged nothing.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("{0}")]
    Invalid(String),
    #[error("committee.id: this replica does not hold that committee; resend it with `full`")]
    UnknownCommittee,
    #[error("the queue is full; try again or try another replica")]
    Busy,
    #[error("the engine failed on this batch")]
    Failed,
}

pub(crate) enum CommitteeRef {
    Id(CommitteeId),
    Full(Arc<FullCommittee>),
}

/// A committee, or a verdict for each member when some are bad.
pub(crate) type Registration = Result<Arc<Committee>, Vec<Verdict>>;

pub(crate) struct Engine {
    scheduler: Arc<Scheduler>,
    committees: Arc<Mutex<CommitteeCache>>,
}

impl Engine {
    pub(crate) fn new(config: &EngineConfig) -> Result<Self, SetupError> {
        let verifier = Verifier::new(config.kernels.clone()).map_err(SetupError::new)?;
        Ok(Self {
            scheduler: Scheduler::new(verifier, config.max_backlog),
            committees: Arc::new(Mutex::new(CommitteeCache::new(
                config.committee_cache_bytes,
            ))),
        })
    }

    pub(crate) fn backend(&self) -> &'static str {
        self.scheduler.verifier.backend().name()
    }

    pub(crate) fn threads(&self) -> usize {
        self.scheduler.verifier.threads()
    }

    pub(crate) fn register_metrics(&self, registry: &mut Registry) {
        registry.register_collector(Box::new(EngineCollector(Arc::downgrade(&self.scheduler))));
    }

    /// Whether the back end gives the known answers.
    pub(crate) async fn self_test(&self) -> bool {
        self.scheduler
            .run(cost::SMALL, 1, Verifier::self_test)
            .await
            == Ok(true)
    }

    pub(crate) async fn judge(&self, items: Items) -> Result<Vec<Verdict>, Refusal> {
        self.scheduler.judge(items).await
    }

    pub(crate) async fn aggregate(
        &self,
        committee: Arc<Committee>,
        groups: Vec<VoteGroup>,
        verify_each: bool,
    ) -> Result<Aggregation, Refusal> {
        // A few bytes of request stand for a whole bitmap of reply.
        let bitmap_bytes = groups.len().saturating_mul(committee.len().div_ceil(8));
        if bitmap_bytes > MAX_REQUEST_BYTES {
            return Err(Refusal::Invalid(format!(
                "groups: their bitmaps would take {bitmap_bytes} bytes, past the limit of {MAX_REQUEST_BYTES}"
            )));
        }
        let votes = groups.iter().map(|group| group.votes.len()).sum();
        let cost = cost::of_votes(&groups, verify_each);
        let work = move |verifier: &Verifier| verifier.aggregate(&committee, &groups, verify_each);
        let aggregation = self.scheduler.run(cost, votes, work).await?;

        let rejected = aggregation.rejected.iter().map(|vote| vote.verdict);
        let kept = if aggregation.certificate.is_some() {
            Verdict::Valid
        } else {
            Verdict::BelowQuorum
        };
        self.scheduler
            .metrics
            .count("vote", rejected.chain(std::iter::repeat(kept)).take(votes));
        Ok(aggregation)
    }

    pub(crate) async fn register(&self, full: Arc<FullCommittee>) -> Result<Registration, Refusal> {
        if let Some(committee) = self.cached(|cache| cache.by_content(&full)) {
            return Ok(Ok(committee));
        }
        let members = full.spec.members.len();
        let cost = cost::of_committee(&full.spec);
        let cache = Arc::clone(&self.committees);
        // The job itself fills the cache: the work then counts even if this caller gives up, and
        // callers that bring the same new committee at once do not each have it checked.
        let work = move |verifier: &Verifier| {
            if let Some(committee) = lock(&cache).by_content(&full) {
                return Ok(committee);
            }
            let committee = Arc::new(verifier.committee(&full.spec)?);
            lock(&cache).insert(&full, Arc::clone(&committee));
            Ok(committee)
        };
        let outcome = self.scheduler.run(cost, members, work).await?;
        let metrics = &self.scheduler.metrics;
        metrics
            .committee_bytes
            .set(lock(&self.committees).bytes() as i64);
        match outcome {
            Ok(committee) => {
                metrics.count("member", std::iter::repeat_n(Verdict::Valid, members));
                Ok(Ok(committee))
            }
            Err(CommitteeError::BadMembers(verdicts)) => {
                metrics.count("member", verdicts.iter().copied());
                Ok(Err(verdicts))
            }
            Err(unusable) => Err(Refusal::Invalid(format!("committee.{unusable}"))),
        }
    }

    pub(crate) async fn resolve(&self, committee: CommitteeRef) -> Result<Arc<Committee>, Refusal> {
        match committee {
            CommitteeRef::Id(id) => self
                .cached(|cache| cache.by_id(id))
                .ok_or(Refusal::UnknownCommittee),
            CommitteeRef::Full(full) => self.register(full).await?.map_err(|verdicts| {
                Refusal::Invalid(format!(
                    "committee.full.{}",
                    CommitteeError::BadMembers(verdicts)
                ))
            }),
        }
    }

    fn cached(
        &self,
        find: impl FnOnce(&mut CommitteeCache) -> Option<Arc<Committee>>,
    ) -> Option<Arc<Committee>> {
        let found = find(&mut lock(&self.committees));
        let metrics = &self.scheduler.metrics;
        if found.is_some() {
            &metrics.committee_hits
        } else {
            &metrics.committee_misses
        }
        .inc();
        found
    }
}

fn lock(cache: &Mutex<CommitteeCache>) -> MutexGuard<'_, CommitteeCache> {
    cache.lock().unwrap_or_else(PoisonError::into_inner)
}
