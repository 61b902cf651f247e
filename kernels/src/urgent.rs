//! Letting short jobs overtake long ones without cutting the long ones into weaker batches.
//!
//! Long loops call [`give_way`] every millisecond or so, and a waiting job then runs right there,
//! on top of the long one.

use std::cell::{Cell, OnceCell};
use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

pub type Job = Box<dyn FnOnce() + Send>;

thread_local! {
    static QUEUE: OnceCell<Arc<UrgentQueue>> = const { OnceCell::new() };
    static IN_URGENT_JOB: Cell<bool> = const { Cell::new(false) };
}

/// The urgent jobs of one pool.
#[derive(Default)]
pub struct UrgentQueue(Mutex<VecDeque<Job>>);

impl UrgentQueue {
    /// Makes [`give_way`] on this thread serve this queue.
    pub fn attach(self: &Arc<Self>) {
        QUEUE.with(|queue| {
            queue.get_or_init(|| Arc::clone(self));
        });
    }

    pub fn push(&self, job: Job) {
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push_back(job);
    }

    /// Runs the oldest job, if there is one.
    pub fn run_next(&self) {
        let job = self
            .0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .pop_front();
        if let Some(job) = job {
            let outer = IN_URGENT_JOB.replace(true);
            job();
            IN_URGENT_JOB.set(outer);
        }
    }
}

/// Runs one waiting urgent job: only one, so that a stream of them cannot starve the caller.
pub fn give_way() {
    if !IN_URGENT_JOB.get() {
        QUEUE.with(|queue| queue.get().map(|queue| queue.run_next()));
    }
}
