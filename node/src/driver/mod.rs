//! Drives the consensus core: feeds it inputs, and hands each action to whoever carries it out.
//!
//! The driver is one task that never waits for the disk or the application. Three threads do:
//! the recorder, the executor and the committer. The queues between them have no bounds of their
//! own. A peer's messages hold its credit, and the core limits the requests that it has open.

mod committer;
mod crypto;
mod executor;
mod ration;
mod recorder;

use std::sync::{Arc, mpsc as threads};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, anyhow, bail};
use quorate_consensus::{
    Action, Anchor, Core, Input, Message, PeerId, Record, RequestId, Scheme, Signer,
};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep, sleep_until};

pub(crate) use self::committer::{Commit, commit_snapshot};
pub(crate) use self::crypto::{Bls, Keys};
use self::executor::Job;
use self::ration::{Account, Ration};
use crate::net::Ticket;
use crate::net::wire::Frame;
use crate::node::{Shared, Stopped, Tasks};
use crate::wal::Wal;

/// How long the start waits for a quorum's connections, so that the first view is not wasted.
const CONNECTION_WAIT: Duration = Duration::from_secs(2);
const OUTAGE_PAUSE: Duration = Duration::from_millis(50);
const EVENTS_PER_TURN: usize = 64;

pub(crate) enum Event {
    Input(Input),
    Message {
        from: PeerId,
        message: Message,
        ticket: Ticket,
    },
    Persisted {
        wants_rewrite: bool,
    },
    /// Pauses the core, finishes the commits under way, and then commits what was downloaded.
    Download(Option<Commit>, oneshot::Sender<()>),
}

/// What the consensus starts from.
pub(crate) struct Start {
    pub keys: Option<Keys>,
    pub anchor: Anchor,
    pub wal: Wal,
    pub records: Vec<Record>,
    pub events: mpsc::UnboundedReceiver<Event>,
}

pub(crate) fn spawn(node: &Arc<Shared>, start: Start, tasks: &mut Tasks) -> Result<()> {
    let Start {
        keys,
        anchor,
        wal,
        records,
        events,
    } = start;
    let (recorder, writes) = threads::channel();
    let (executor, jobs) = threads::channel();
    let (committer, commits) = threads::channel();
    tasks.thread("recorder", move |node| recorder::run(node, wal, writes))?;
    let downloads = committer.clone();
    tasks.thread("executor", move |node| executor::run(node, jobs, downloads))?;
    tasks.thread("committer", move |node| committer::run(node, commits))?;

    let node = node.clone();
    tasks.task(async move {
        let give_up = Instant::now() + CONNECTION_WAIT;
        while !node.reaches_quorum() && Instant::now() < give_up {
            sleep(Duration::from_millis(10)).await;
        }
        let clock = Clock::new();
        let signer = keys.map(|keys| Box::new(keys) as Box<dyn Signer>);
        let core = Core::new(node.config.clone(), signer, anchor, records, clock.now())?;
        let driver = Driver {
            node,
            core,
            clock,
            recorder,
            executor,
            committer,
            ration: Ration::default(),
            wants_rewrite: false,

            epoch: None,
        };
        driver.run(events).await
    });
    Ok(())
}

/// The time since 1970, which does not jump when the system's clock is set.
struct Clock {
    origin: Instant,
    at_origin: Duration,
}

impl Clock {
    fn new() -> Self {
        Self {
            origin: Instant::now(),
            at_origin: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
        }
    }

    fn now(&self) -> Duration {
        self.at_origin + self.origin.elapsed()
    }

    fn instant(&self, time: Duration) -> Instant {
        self.origin + time.saturating_sub(self.at_origin)
    }
}

struct Driver {
    node: Arc<Shared>,
    core: Core,
    clock: Clock,
    recorder: threads::Sender<recorder::Write>,
    executor: threads::Sender<Job>,
    committer: threads::Sender<committer::Job>,
    ration: Ration,
    wants_rewrite: bool,

    epoch: Option<u64>,
}

impl Driver {
    async fn run(mut self, mut events: mpsc::UnboundedReceiver<Event>) -> Result<()> {
        let mut turn = Vec::with_capacity(EVENTS_PER_TURN);
        let mut timer = std::pin::pin!(sleep_until(Instant::now()));
        let first = if self.node.awaits_checkpoint() {
            Input::Pause
        } else {
            Input::Tick
        };
        self.feed(first)?;
        loop {
            self.publish();
            let deadline = self.clock.instant(self.core.deadline());
            if deadline <= Instant::now() {
                // Read the sockets first: after a stall, what has arrived may make a timeout needless.
                tokio::task::yield_now().await;
                turn.extend(std::iter::from_fn(|| events.try_recv().ok()).take(EVENTS_PER_TURN));
                turn.push(Event::Input(Input::Tick));
            } else {
                // A timer that fires early costs less than moving it for every message.
                if deadline < timer.deadline() || timer.is_elapsed() {
                    timer.as_mut().reset(deadline);
                }
                tokio::select! {
                    biased;
                    _ = events.recv_many(&mut turn, EVENTS_PER_TURN) => {}
                    () = &mut timer => {}
                }
            }
            for event in turn.drain(..) {
                self.take(event)?;
            }
        }
    }

    fn take(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Input(input) => self.feed(input),
            Event::Message {
                from,
                message,
                ticket,
            } => self.hear(from, message, ticket),
            Event::Persisted { wants_rewrite } => {
                self.wants_rewrite = wants_rewrite;
                self.feed(Input::Persisted)
            }
            Event::Download(download, done) => {
                self.feed(Input::Pause)?;
                hand(
                    &self.executor,
                    Job::Forward(committer::Job::Download(download, done)),
                )
            }
        }
    }

    fn hear(&mut self, from: PeerId, message: Message, ticket: Ticket) -> Result<()> {
        let account = match ticket.is_members() {
            false => Account::Guests,
            true if message.is_fetch() => Account::Fetches(from),
            true => return self.feed(Input::Message { from, message }),
        };
        let started = Instant::now();
        if self.ration.allows(account, started) {
            self.feed(Input::Message { from, message })?;
            self.ration.charge(account, started, Instant::now());
        }
        Ok(())
    }

    fn feed(&mut self, input: Input) -> Result<()> {
        let mut answers = std::collections::VecDeque::new();
        let mut next = Some(input);
        while let Some(input) = next {
            for action in self.core.handle(self.clock.now(), input) {
                answers.extend(self.act(action)?);
            }
            next = answers.pop_front();
        }
        Ok(())
    }

    /// Starts an action, and returns its answer if that is ready at once.
    fn act(&mut self, action: Action) -> Result<Option<Input>> {
        match action {
            Action::Send { to, message } => {
                let count = self.node.metrics.messages.sending(&message);
                let frame = Frame::Consensus(message).encode();
                let peers = self.node.network.send(&frame, |peer| to.includes(peer));
                count(frame.len(), peers);
            }
            Action::Persist(records) => {
                let write = match self.wants_rewrite {
                    true => recorder::Write::Replace(self.core.records()),
                    false => recorder::Write::Append(records),
                };
                hand(&self.recorder, write)?;
            }
            Action::Aggregate {
                id,
                committee,
                groups,
                ..
            } => {
                self.check(id, |node| async move {
                    node.bls.aggregate(id, &committee, &groups).await
                });
            }
            Action::VerifyCertificate {
                id,
                committee,
                certificate,
                ..
            } => self.check(id, |node| async move {
                Ok(Input::Verified {
                    id,
                    valid: node.bls.all_valid(&committee, &[certificate]).await?,
                })
            }),
            Action::VerifySignature { id, check } if check.scheme == Scheme::Identity => {
                return Ok(Some(Input::Verified {
                    id,
                    valid: crypto::is_valid_identity_signature(&check),
                }));
            }
            Action::VerifySignature { id, check } => {
                self.check(id, |node| async move {
                    Ok(Input::Verified {
                        id,
                        valid: node.bls.is_valid(check).await?,
                    })
                });
            }
            Action::Build { id, draft } => hand(&self.executor, Job::Build(id, draft))?,
            Action::Execute { id, block } => hand(&self.executor, Job::Execute(id, block))?,
            Action::Discard(blocks) => hand(&self.executor, Job::Discard(blocks))?,
            Action::Commit { blocks, proof } => {
                hand(
                    &self.committer,
                    committer::Job::Live(Commit { blocks, proof }),
                )?;
            }
            Action::Evidence(evidence) => {
                hand(&self.committer, committer::Job::Evidence(evidence))?
            }
            Action::Behind { peer, height } => self.node.sources.claim(peer, height),
            Action::Blame { peer, fault } => self.node.network.ban(peer, &anyhow!(fault)),
            Action::Diverged { height, block } => bail!(
                "execution here disagrees with certified block {height} ({block}): \
                 the application is not deterministic, or its state is damaged"
            ),
            unknown => bail!("the node cannot carry out {unknown:?}"),
        }
        Ok(None)
    }

    /// Runs a BLS check beside the driver. An outage is reported as such, never as a verdict.
    fn check<F>(&self, id: RequestId, check: impl FnOnce(Arc<Shared>) -> F)
    where
        F: Future<Output = Result<Input>> + Send + 'static,
    {
        let node = self.node.clone();
        let check = check(node.clone());
        let answering = async move {
            let started = Instant::now();
            let answer = match check.await {
                Ok(answer) => {
                    node.metrics.checked(started.elapsed());
                    answer
                }
                Err(error) => {
                    tracing::warn!("a BLS check went unjudged: {error:#}");
                    sleep(OUTAGE_PAUSE).await;
                    Input::Failed { id }
                }
            };
            node.tell(Event::Input(answer));
        };
        tokio::spawn(self.node.stop.clone().run_until_cancelled_owned(answering));
    }

    fn publish(&mut self) {
        let status = self.core.status();
        if self.epoch.replace(status.epoch) != Some(status.epoch) {
            let committee = self.core.committee().clone();
            let (epoch, validators) = (status.epoch, committee.size());
            tracing::info!(epoch, validators, seat = status.seat, "entered an epoch");
            if status.seat.is_none() && committee.seat_of(&self.node.network.me()).is_some() {
                tracing::warn!(
                    epoch,
                    "this node has a seat but does not vote: its BLS key is missing or is not \
                     the seat's, or it has already signed in a later epoch"
                );
            }
            self.node.committee.send_replace(committee);
        }
        let mut published = crate::lock(&self.node.consensus);
        if published
            .as_ref()
            .is_some_and(|before| status.timeouts > before.timeouts)
        {
            tracing::info!(
                epoch = status.epoch,
                view = status.view,
                proposer = status.proposer,
                "a view timed out"
            );
        }
        *published = Some(status);
    }
}

fn hand<T>(thread: &threads::Sender<T>, work: T) -> Result<()> {
    thread.send(work).ok().context(Stopped)
}
