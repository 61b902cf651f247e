//! Runs queued work on the verifier's pool.
//!
//! Small requests start at once, ahead of bulk work, and are merged only if they had to wait anyway.
//! Bulk requests run a slice at a time; between slices they take turns, or are dropped if their
//! caller has gone. A request goes from its caller straight to a pool thread and back.

use std::{
    cell::Cell,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use quorate_kernels::{Verdict, Verifier};
use tokio::sync::oneshot;

use super::{
    Refusal,
    cost::{self, Cost},
    items::Items,
    metrics::{ClassMetrics, Metrics},
    queue::{Job, List, Passenger, Queue, Task},
};

/// A slice for two threads. Smaller ones would lose much of what batching gains.
const SLICE: Cost = 1024 * cost::SIGNATURE;
/// Small requests are urgent, so their queue is this many times shorter.
const SMALL_QUEUE_DIVISOR: Cost = 10;
/// How long a stream of small requests may keep the next slice from starting.
const MAX_DEFERRAL: Duration = Duration::from_millis(50);
/// A batch with this much for each thread keeps the pool busy by itself.
const FILLS_A_THREAD: Cost = 4 * cost::SIGNATURE;

thread_local! {
    /// Set while a small request is on this thread's stack.
    static SERVING_SMALL: Cell<bool> = const { Cell::new(false) };
}

pub(super) struct Scheduler {
    pub(super) verifier: Verifier,
    pub(super) metrics: Metrics,
    state: Mutex<State>,
}

struct State {
    next_id: u64,
    small: Queue,
    bulk: Queue,
    /// Spawned or running; each looks at the queue before it ends.
    small_workers: usize,
    /// Of the merged batches that are running.
    running_lists: Cost,
    running_slices: usize,
    /// Since when the next slice has been held back for small requests.
    deferred_since: Option<Instant>,
}

impl Scheduler {
    /// `backlog` is how long the queued bulk work may take, by estimate.
    pub(super) fn new(verifier: Verifier, backlog: Duration) -> Arc<Self> {
        let limit =
            Cost::try_from(backlog.as_micros() * verifier.threads() as u128).unwrap_or(Cost::MAX);
        let state = State {
            next_id: 0,
            small: Queue::new(limit / SMALL_QUEUE_DIVISOR),
            bulk: Queue::new(limit),
            small_workers: 0,
            running_lists: 0,
            running_slices: 0,
            deferred_since: None,
        };
        Arc::new(Self {
            verifier,
            metrics: Metrics::default(),
            state: Mutex::new(state),
        })
    }

    pub(super) async fn judge(self: &Arc<Self>, items: Items) -> Result<Vec<Verdict>, Refusal> {
        if items.len() == 0 {
            return Ok(Vec::new());
        }
        let cost = (0..items.len()).map(|index| items.cost(index)).sum();
        let (reply, answer) = oneshot::channel();
        self.submit(
            cost,
            Task::List(List {
                items,
                verdicts: Vec::new(),
                reply,
            }),
            answer,
        )
        .await
    }

    /// Runs work that cannot be cut or merged.
    pub(super) async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        cost: Cost,
        items: usize,
        work: impl FnOnce(&Verifier) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let (reply, answer) = oneshot::channel();
        let run = Box::new(|verifier: &Verifier| drop(reply.send(work(verifier))));
        self.submit(cost, Task::Whole { items, run }, answer).await
    }

    /// The estimated cost of the waiting small and bulk work.
    pub(super) fn queued(&self) -> (Cost, Cost) {
        let state = self.state();
        (state.small.cost(), state.bulk.cost())
    }

    async fn submit<T>(
        self: &Arc<Self>,
        cost: Cost,
        task: Task,
        answer: oneshot::Receiver<T>,
    ) -> Result<T, Refusal> {
        let _ticket = Ticket {
            scheduler: self,
            id: self.enqueue(cost, task)?,
        };
        answer.await.map_err(|_| Refusal::Failed)
    }

    fn enqueue(self: &Arc<Self>, cost: Cost, task: Task) -> Result<u64, Refusal> {
        let is_small = cost <= cost::SMALL;
        let mut state = self.state();
        state.next_id += 1;
        let id = state.next_id;
        let queue = if is_small {
            &mut state.small
        } else {
            &mut state.bulk
        };
        if !queue.has_room_for(cost) {
            return Err(Refusal::Busy);
        }
        queue.insert(Job {
            id,
            queued_at: Some(Instant::now()),
            cost,
            task,
        });
        if !is_small {
            self.offer_bulk(state);
        } else if state.small_workers < self.verifier.threads() && self.can_start_small(&state) {
            state.small_workers += 1;
            drop(state);
            self.spawn_small();
        }
        Ok(id)
    }

    /// While batches already fill the pool, starting a few more signatures would only add a batch's
    /// fixed cost. They gather until they are many, or until those batches end.
    fn can_start_small(&self, state: &State) -> bool {
        let is_full = state.running_lists >= FILLS_A_THREAD * self.verifier.threads() as Cost;
        !(state.small.is_empty() || is_full && state.small.gains_by_gathering())
    }

    fn spawn_small(self: &Arc<Self>) {
        let this = Arc::clone(self);
        self.verifier.spawn_urgent(move || this.serve_small());
    }

    fn serve_small(self: &Arc<Self>) {
        let mut state = self.state();
        let waiting = state.small.cost();
        if self.can_start_small(&state)
            && let Some((job, passengers)) = state.small.take_merged()
        {
            let list_cost = match job.task {
                Task::List(_) => waiting - state.small.cost(),
                Task::Whole { .. } => 0,
            };
            state.running_lists += list_cost;
            drop(state);

            let outer = SERVING_SMALL.replace(true);
            contain_panic(|| self.run_merged(job, passengers));
            SERVING_SMALL.set(outer);

            state = self.state();
            state.running_lists -= list_cost;
        }
        if self.can_start_small(&state) {
            self.spawn_small();
        } else {
            state.small_workers -= 1;
        }
        self.offer_bulk(state);
    }

    fn run_merged(&self, mut job: Job, mut passengers: Vec<Passenger>) {
        let metrics = &self.metrics.small;
        metrics.started(job.queued_at.take());
        passengers
            .iter_mut()
            .for_each(|passenger| metrics.started(passenger.job.queued_at.take()));
        match job.task {
            Task::Whole { items, run } => metrics.compute(items, || run(&self.verifier)),
            Task::List(List { items, reply, .. }) => {
                let mut verdicts = self.judge_range(metrics, &items, 0..items.len());
                for Passenger { length, job } in passengers.into_iter().rev() {
                    if let Task::List(list) = job.task {
                        list.reply
                            .send(verdicts.split_off(verdicts.len() - length))
                            .ok();
                    }
                }
                reply.send(verdicts).ok();
            }
        }
    }

    /// One slice keeps a few threads busy; a large pool needs several to fill their serial parts.
    fn can_start_slice(&self, state: &State) -> bool {
        !state.bulk.is_empty() && state.running_slices < self.verifier.threads().div_ceil(8)
    }

    fn offer_bulk(self: &Arc<Self>, state: MutexGuard<State>) {
        if self.can_start_slice(&state) {
            drop(state);
            let this = Arc::clone(self);
            self.verifier.spawn(move || this.serve_bulk());
        }
    }

    fn serve_bulk(self: &Arc<Self>) {
        let mut state = self.state();
        if !self.can_start_slice(&state) {
            return;
        }
        // A pool thread that waits for its helpers picks up other jobs, and a slice begun there
        // would bury the small request beneath it. Each small request offers the slice again when
        // it ends.
        if state.small_workers > 0 {
            let deferred = state
                .deferred_since
                .get_or_insert_with(Instant::now)
                .elapsed();
            if deferred < MAX_DEFERRAL || SERVING_SMALL.get() {
                return;
            }
        }
        state.deferred_since = None;
        let Some(job) = state.bulk.take_fairly() else {
            return;
        };
        state.running_slices += 1;
        drop(state);

        let rest = contain_panic(|| self.run_slice(job)).flatten();

        let mut state = self.state();
        state.running_slices -= 1;
        match rest {
            Some(Job {
                task: Task::List(list),
                ..
            }) if list.reply.is_closed() => drop(self.metrics.dropped.inc()),
            Some(job) => state.bulk.insert(job),
            None => {}
        }
        self.offer_bulk(state);
    }

    /// Returns what is left of the job.
    fn run_slice(&self, mut job: Job) -> Option<Job> {
        let metrics = &self.metrics.bulk;
        metrics.started(job.queued_at.take());
        match job.task {
            Task::Whole { items, run } => metrics.compute(items, || run(&self.verifier)),
            Task::List(mut list) => {
                let (range, cost) = list.next_slice(job.cost, self.slice());
                list.verdicts
                    .extend(self.judge_range(metrics, &list.items, range));
                if list.verdicts.len() < list.items.len() {
                    return Some(Job {
                        cost: job.cost - cost,
                        task: Task::List(list),
                        ..job
                    });
                }
                list.reply.send(list.verdicts).ok();
            }
        }
        None
    }

    fn judge_range(
        &self,
        metrics: &ClassMetrics,
        items: &Items,
        range: std::ops::Range<usize>,
    ) -> Vec<Verdict> {
        let verdicts = metrics.compute(range.len(), || items.judge(&self.verifier, range));
        self.metrics.count(items.kind(), verdicts.iter().copied());
        verdicts
    }

    /// A GPU needs thousands of items at once to be of use.
    fn slice(&self) -> Cost {
        let gpu = self.verifier.gpu().filter(|gpu| gpu.fault.is_none());
        let items = gpu.map_or(0, |gpu| gpu.lanes.max(2 * gpu.smallest_batch));
        (SLICE * self.verifier.threads().div_ceil(2) as Cost).max(items as Cost * cost::SIGNATURE)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Takes a job off the queue when its caller stops waiting.
struct Ticket<'a> {
    scheduler: &'a Scheduler,
    id: u64,
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        let mut state = self.scheduler.state();
        let job = state
            .small
            .remove(self.id)
            .or_else(|| state.bulk.remove(self.id));
        drop(state);
        if job.is_some() {
            self.scheduler.metrics.dropped.inc();
        }
    }
}

/// A panic on the pool would abort the process. Contained, it fails only the calls in its batch.
fn contain_panic<T>(work: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(work))
        .inspect_err(|_| tracing::error!("a batch panicked; its calls fail"))
        .ok()
}

#[cfg(test)]
mod tests;
