//! The messages of a batch as points, each hashed once.

use std::sync::OnceLock;

use super::{Context, Distinct};
use crate::arithmetic::{Arithmetic, Blst};
use crate::curve::{Dst, G2};

/// Hashes whose costly linear last step is put off, because it may be due only on their sums.
pub struct Hashes<'a> {
    context: &'a Context,
    hasher: &'a dyn Arithmetic,
    started: Vec<G2>,
    finished: Vec<OnceLock<G2>>,
}

impl<'a> Hashes<'a> {
    pub fn new(context: &'a Context, messages: &[&[u8]], dst: &Dst) -> Self {
        // Lanes pay off from the second message.
        let hasher = if messages.len() > 1 || context.arithmetic.is_device() {
            &*context.arithmetic
        } else {
            &Blst
        };
        let started = context.spread(messages, 4..=32, |piece| hasher.start_hash(piece, dst));
        Self {
            context,
            hasher,
            finished: vec![OnceLock::new(); started.len()],
            started,
        }
    }

    pub fn len(&self) -> usize {
        self.started.len()
    }

    pub fn started(&self, message: usize) -> G2 {
        self.started[message]
    }

    /// Finishes linear combinations of started hashes.
    pub fn finish(&self, combinations: &[G2]) -> Vec<G2> {
        self.context
            .spread(combinations, 4..=32, |piece| self.hasher.finish_hash(piece))
    }

    /// The whole hashes of these messages.
    pub fn finished(&self, messages: &[usize]) -> Vec<G2> {
        let mut due = Distinct::new();
        for &message in messages
            .iter()
            .filter(|&&message| self.finished[message].get().is_none())
        {
            due.position(message);
        }
        let started: Vec<G2> = due
            .values()
            .iter()
            .map(|&message| self.started[message])
            .collect();
        for (&message, point) in due.values().iter().zip(self.finish(&started)) {
            self.finished[message].get_or_init(|| point);
        }
        let read = |&message: &usize| *self.finished[message].get().expect("finished above");
        messages.iter().map(read).collect()
    }
}
