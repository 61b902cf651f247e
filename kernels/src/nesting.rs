//! Bounding how many spawned jobs lie on one worker's stack.
//!
//! A worker that waits, for a device or for another worker, runs the pool's next job on top of its
//! own. Past a few, such jobs are set aside, and each job that ends brings one back.

use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::urgent::Job;

const MAX_DEPTH: usize = 4;

thread_local! {
    static DEPTH: Cell<usize> = const { Cell::new(0) };
}

/// The jobs of one pool that found a stack full.
#[derive(Default)]
pub struct SetAside(Mutex<VecDeque<Job>>);

impl SetAside {
    /// Call it on a thread of the pool.
    pub fn run_or_keep(self: Arc<Self>, job: Job) {
        let depth = DEPTH.get();
        if depth == MAX_DEPTH {
            return self.jobs().push_back(job);
        }
        DEPTH.set(depth + 1);
        job();
        DEPTH.set(depth);
        let next = self.jobs().pop_front();
        if let Some(next) = next {
            // Spawned and not called, so that a job underneath can go on.
            rayon::spawn(move || self.run_or_keep(next));
        }
    }

    fn jobs(&self) -> MutexGuard<'_, VecDeque<Job>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
