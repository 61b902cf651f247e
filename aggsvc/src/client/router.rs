//! Where a call goes, and where it goes next when that fails.

use std::{
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use futures_util::future::select_ok;
use tokio::{task::JoinSet, time::timeout};
use tonic::Code;

use super::{
    ClientConfig, Route,
    call::{Audit, Call},
    metrics::Metrics,
    replica::{Replica, describe},
};
use crate::{
    Error, SetupError,
    engine::{Engine, cost},
};

const EMBEDDED: &str = "embedded";
/// A call may take this many times its estimate: bad items and busy machines cost more.
const SLOWDOWN: u64 = 4;
/// How long a bulk call may wait behind others' before it is taken elsewhere.
const BULK_QUEUE_ALLOWANCE: Duration = Duration::from_secs(3);
/// How long a call waits when there is nowhere else to go. A dead connection ends it sooner.
const LAST_CHANCE: Duration = Duration::from_secs(60);

pub(super) struct Router {
    pub(super) replicas: Vec<Arc<Replica>>,
    pub(super) engine: Option<Engine>,
    pub(super) metrics: Metrics,
    fallback: bool,
    audit: bool,
    /// Rotates the choice among equally loaded replicas.
    turn: AtomicUsize,
    /// Dropping them ends the probes.
    _monitors: JoinSet<()>,
}

impl Router {
    pub(super) fn new(mut config: ClientConfig) -> Result<Self, SetupError> {
        if !config.addresses.is_empty() {
            // A GPU is better left to the sidecar than held by an engine that stands by.
            config
                .engine
                .kernels
                .backend
                .get_or_insert_with(crate::Backend::best);
        }
        let tls = config.tls.load()?;
        let fallback = config.fallback || config.addresses.is_empty();
        let engine = (fallback || config.audit)
            .then(|| Engine::new(&config.engine))
            .transpose()?;
        let mut replicas: Vec<Arc<Replica>> = Vec::new();
        let mut monitors = JoinSet::new();
        for address in config.addresses {
            let runtime = tokio::runtime::Handle::try_current().map_err(SetupError::new)?;
            // A liar that is named twice must not get a second chance.
            if replicas.iter().all(|replica| replica.address != address) {
                let replica = Arc::new(Replica::new(address, tls.as_ref(), config.timeout)?);
                monitors.spawn_on(Arc::clone(&replica).monitor(), &runtime);
                replicas.push(replica);
            }
        }
        let (metrics, turn) = Default::default();
        Ok(Self {
            replicas,
            engine,
            metrics,
            fallback,
            audit: config.audit,
            turn,
            _monitors: monitors,
        })
    }

    pub(super) fn route(&self) -> Route {
        let replica = self.replicas.iter().find(|replica| replica.is_up());
        match (replica, self.last_resort()) {
            (None, Some(engine)) => Route {
                address: EMBEDDED.into(),
                backend: Some(engine.backend().into()),
            },
            (replica, _) => {
                let replica = replica.unwrap_or(&self.replicas[0]);
                Route {
                    address: replica.address.to_string(),
                    backend: replica.backend(),
                }
            }
        }
    }

    pub(super) fn replicas_up(&self) -> usize {
        self.replicas
            .iter()
            .filter(|replica| replica.is_up())
            .count()
    }

    fn last_resort(&self) -> Option<&Engine> {
        self.engine.as_ref().filter(|_| self.fallback)
    }

    pub(super) async fn call<C: Call>(&self, call: C) -> Result<C::Reply, Error> {
        let start = Instant::now();
        let mut untried: Vec<&Replica> = self.replicas.iter().map(Arc::as_ref).collect();
        let mut silent = Vec::new();
        let mut failure = Error::Unavailable("every sidecar has been abandoned".into());

        let has_alternatives = self.fallback || untried.len() > 1;
        while has_alternatives && let Some(replica) = self.take_least_loaded(&mut untried) {
            match self.attempt_briefly(replica, &call).await {
                Ok(reply) => return self.accept(replica, &call, reply, start).await,
                Err(error) => failure = error,
            }
            if matches!(failure, Error::Unavailable(_)) {
                silent.push(replica);
            }
            self.metrics.failovers.inc();
        }

        // The engine also has the last word on requests that a sidecar called invalid.
        if let Some(engine) = self.last_resort() {
            let reply = call.local(engine).await?;
            self.metrics.answered(EMBEDDED, start);
            return Ok(reply);
        }

        // With nothing behind them, slow replicas are worth waiting for and dead ones worth trying.
        let call = &call;
        let hopes = untried
            .into_iter()
            .chain(silent)
            .filter(|replica| !replica.is_abandoned());
        let hopes: Vec<_> = hopes
            .map(|replica| Box::pin(self.attempt_patiently(replica, call)))
            .collect();
        if hopes.is_empty() {
            return Err(failure);
        }
        match select_ok(hopes).await.map(|(first, _)| first) {
            Ok((replica, reply)) => self.accept(replica, call, reply, start).await,
            Err(Error::Unavailable(_)) if !matches!(failure, Error::Unavailable(_)) => Err(failure),
            Err(error) => Err(error),
        }
    }

    fn take_least_loaded<'a>(&self, untried: &mut Vec<&'a Replica>) -> Option<&'a Replica> {
        let turn = self.turn.fetch_add(1, Relaxed);
        let rotated = (0..untried.len()).map(|offset| turn.wrapping_add(offset) % untried.len());
        let best = rotated
            .filter(|&index| untried[index].is_up())
            .min_by_key(|&index| untried[index].outstanding())?;
        Some(untried.swap_remove(best))
    }

    /// Gives up as soon as the replica looks hung.
    async fn attempt_briefly<C: Call>(
        &self,
        replica: &Replica,
        call: &C,
    ) -> Result<C::Reply, Error> {
        let is_small = call.cost() <= cost::SMALL;
        let allowance = if is_small {
            Duration::ZERO
        } else {
            BULK_QUEUE_ALLOWANCE
        };
        let deadline = replica.patience() + allowance + working_time(call);
        let attempt = pin!(timeout(deadline, self.attempt(replica, call)));
        tokio::select! {
            biased;
            outcome = attempt => outcome.unwrap_or_else(|_| {
                // Bulk work may only have been queued.
                if is_small {
                    replica.mark_down("no answer in time");
                }
                Err(unavailable(replica, "no answer in time"))
            }),
            () = replica.gone_down() => Err(unavailable(replica, "it went down")),
        }
    }

    async fn attempt_patiently<'a, C: Call>(
        &self,
        replica: &'a Replica,
        call: &C,
    ) -> Result<(&'a Replica, C::Reply), Error> {
        match timeout(
            LAST_CHANCE + working_time(call),
            self.attempt(replica, call),
        )
        .await
        {
            Ok(reply) => Ok((replica, reply?)),
            Err(_) => Err(unavailable(replica, "no answer in time")),
        }
    }

    async fn attempt<C: Call>(&self, replica: &Replica, call: &C) -> Result<C::Reply, Error> {
        let (cost, start) = (call.cost(), Instant::now());
        let _load = replica.take_on(cost);
        let status = match call.remote(replica.stub.clone()).await {
            Ok(reply) => {
                replica.answered((cost <= cost::SMALL).then(|| start.elapsed()));
                return Ok(reply);
            }
            Err(status) => status,
        };
        match status.code() {
            Code::ResourceExhausted => return Err(Error::Busy),
            Code::InvalidArgument | Code::OutOfRange => {
                return Err(Error::InvalidRequest(status.message().into()));
            }
            Code::DataLoss if self.audit => self.caught(replica),
            _ => replica.mark_down(&describe(&status)),
        }
        Err(unavailable(replica, &describe(&status)))
    }

    async fn accept<C: Call>(
        &self,
        replica: &Replica,
        call: &C,
        reply: C::Reply,
        start: Instant,
    ) -> Result<C::Reply, Error> {
        let reply = match self.engine.as_ref().filter(|_| self.audit) {
            None => reply,
            Some(engine) => match call.audit(engine, reply).await? {
                Audit::Honest(reply) => reply,
                Audit::Lied(truth) => {
                    self.caught(replica);
                    truth
                }
            },
        };
        self.metrics.answered("sidecar", start);
        Ok(reply)
    }

    fn caught(&self, replica: &Replica) {
        self.metrics.lies.inc();
        replica.abandon();
    }
}

fn working_time(call: &impl Call) -> Duration {
    Duration::from_micros(SLOWDOWN * call.cost() + call.setup_cost())
}

fn unavailable(replica: &Replica, cause: &str) -> Error {
    Error::Unavailable(format!("sidecar {}: {cause}", replica.address))
}
