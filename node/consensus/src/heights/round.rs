//! Rounds as one number, `height << 24 | round`, so that they rise through the whole chain and a
//! signature for a round is also for its height.

use std::time::Duration;

use crate::Hash;

/// Timeouts grow, so no height reaches this many rounds.
const ROUND_BITS: u32 = 24;
/// A timeout grows to at most this many times its first length: 1.5¹².
const MAX_GROWTH: u32 = 130;

/// What a vote for no block names.
pub(crate) const NIL: Hash = Hash([0; 32]);

pub(crate) fn first_round(height: u64) -> u64 {
    height << ROUND_BITS
}

pub(crate) fn height_of(round: u64) -> u64 {
    round >> ROUND_BITS
}

/// The round within its height, from 0.
pub(crate) fn number_of(round: u64) -> u64 {
    round & ((1 << ROUND_BITS) - 1)
}

/// A wait of round 0, as long as it is in `round`.
pub(super) fn grown(first: Duration, percent: u32, round: u64) -> Duration {
    let longest = first * MAX_GROWTH;
    let grow = |wait: Duration, _| Some(wait * percent / 100).filter(|wait| *wait < longest);
    (0..number_of(round))
        .try_fold(first, grow)
        .unwrap_or(longest)
}
