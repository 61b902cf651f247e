//! Cutting a slice into tasks for the current thread pool.

use std::ops::RangeInclusive;

use rayon::prelude::*;

use crate::urgent::give_way;

/// Task lengths are a multiple of this, so that only the last leaves lanes empty.
const LANES: usize = 4;

/// The length of equal tasks that gives every thread the same number, kept within `limits`.
fn task_length(items: usize, limits: RangeInclusive<usize>) -> usize {
    let tasks = items
        .div_ceil(*limits.end())
        .max(1)
        .next_multiple_of(rayon::current_num_threads());
    let length = items.div_ceil(tasks).max(*limits.start());
    if *limits.start() < LANES {
        length
    } else {
        length.next_multiple_of(LANES)
    }
}

/// Runs `task` over pieces of `items` in parallel, and joins the results in order.
///
/// A piece shorter than `limits` is not worth a thread switch or its share of fixed costs. One
/// longer would balance badly or outgrow the cache.
pub fn spread<T: Sync, U: Send>(
    items: &[T],
    limits: RangeInclusive<usize>,
    task: impl Fn(&[T]) -> Vec<U> + Sync,
) -> Vec<U> {
    let task = |piece: &[T]| {
        give_way();
        task(piece)
    };
    let length = task_length(items.len(), limits);
    match items.len() {
        0 => Vec::new(),
        count if count <= length => task(items),
        _ => {
            let pieces: Vec<Vec<U>> = items
                .par_chunks(length)
                .with_max_len(1)
                .map(&task)
                .collect();
            let mut joined = Vec::with_capacity(pieces.iter().map(Vec::len).sum());
            pieces.into_iter().for_each(|piece| joined.extend(piece));
            joined
        }
    }
}
