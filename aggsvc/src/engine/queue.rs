//! Waiting work, and the choice of what runs next. No threads, no arithmetic.

use std::{collections::BTreeMap, ops::Range, time::Instant};

use quorate_kernels::{Verdict, Verifier};
use tokio::sync::oneshot;

use super::{
    cost::{self, Cost},
    items::Items,
};

/// Past this a merged batch gains little, and holds up the certificates behind it.
const MERGED: Cost = cost::SMALL;
/// Below this a batch's fixed cost is a large share of its time.
const GATHERED: Cost = 30 * cost::SIGNATURE;
/// How many waiting requests are looked at for one merged batch.
const MERGE_WINDOW: usize = 256;

pub(super) struct Job {
    /// Rises with arrival.
    pub(super) id: u64,
    /// Taken when the job first runs.
    pub(super) queued_at: Option<Instant>,
    /// Of the work still to do.
    pub(super) cost: Cost,
    pub(super) task: Task,
}

pub(super) enum Task {
    List(List),
    /// Cannot be cut or merged. It sends its own reply.
    Whole {
        items: usize,
        run: Box<dyn FnOnce(&Verifier) + Send>,
    },
}

pub(super) struct List {
    pub(super) items: Items,
    /// Of the slices done so far.
    pub(super) verdicts: Vec<Verdict>,
    pub(super) reply: oneshot::Sender<Vec<Verdict>>,
}

impl List {
    /// The next items, worth about `slice`, and their cost. A short tail is taken along.
    pub(super) fn next_slice(&self, remaining: Cost, slice: Cost) -> (Range<usize>, Cost) {
        let start = self.verdicts.len();
        if remaining <= slice + slice / 2 {
            return (start..self.items.len(), remaining);
        }
        let (mut end, mut cost) = (start, 0);
        while cost < slice {
            cost += self.items.cost(end);
            end += 1;
        }
        (start..end, cost)
    }
}

/// A request whose items were moved to the end of another's list.
pub(super) struct Passenger {
    pub(super) length: usize,
    pub(super) job: Job,
}

pub(super) struct Queue {
    jobs: BTreeMap<u64, Job>,
    cost: Cost,
    limit: Cost,
    shortest_is_next: bool,
}

impl Queue {
    pub(super) fn new(limit: Cost) -> Self {
        Self {
            jobs: BTreeMap::new(),
            cost: 0,
            limit,
            shortest_is_next: false,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.jobs.is_empty()
    }

    pub(super) fn cost(&self) -> Cost {
        self.cost
    }

    /// An empty queue takes anything, or the largest requests could never run.
    pub(super) fn has_room_for(&self, cost: Cost) -> bool {
        self.is_empty() || self.cost + cost <= self.limit
    }

    pub(super) fn insert(&mut self, job: Job) {
        self.cost += job.cost;
        self.jobs.insert(job.id, job);
    }

    pub(super) fn remove(&mut self, id: u64) -> Option<Job> {
        let job = self.jobs.remove(&id)?;
        self.cost -= job.cost;
        Some(job)
    }

    /// Whether all that waits is a few signatures or proofs. Certificates are never held back.
    pub(super) fn gains_by_gathering(&self) -> bool {
        let can_wait = |job: &Job| {
            matches!(
                job.task,
                Task::List(List {
                    items: Items::Sets { .. } | Items::Possessions(_),
                    ..
                })
            )
        };
        self.cost < GATHERED && self.jobs.values().all(can_wait)
    }

    /// The oldest job, with the items of as many later ones as can share its batch.
    pub(super) fn take_merged(&mut self) -> Option<(Job, Vec<Passenger>)> {
        let mut first = self.remove(*self.jobs.keys().next()?)?;
        let mut absorbed = Vec::new();
        if let Task::List(batch) = &mut first.task {
            let mut cost = first.cost;
            for job in self.jobs.values_mut().take(MERGE_WINDOW) {
                let Task::List(list) = &mut job.task else {
                    continue;
                };
                let length = list.items.len();
                if cost + job.cost <= MERGED && batch.items.absorb(&mut list.items) {
                    cost += job.cost;
                    absorbed.push((job.id, length));
                }
            }
        }
        let passengers = absorbed.into_iter().filter_map(|(id, length)| {
            Some(Passenger {
                length,
                job: self.remove(id)?,
            })
        });
        Some((first, passengers.collect()))
    }

    /// The oldest job and the shortest in turn: neither a long job nor a short one can starve.
    pub(super) fn take_fairly(&mut self) -> Option<Job> {
        self.shortest_is_next = !self.shortest_is_next;
        let mut jobs = self.jobs.values();
        let id = if self.shortest_is_next {
            jobs.min_by_key(|job| job.cost)
        } else {
            jobs.next()
        }?
        .id;
        self.remove(id)
    }
}
