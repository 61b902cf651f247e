//! The healthy path as a recurrence over the simulator's network model, for committees too large to
//! run a core for every member. A test holds it to the simulator at sizes where both run.

use std::time::Duration;

use super::figures::{Conditions, SLOTS, VIEWS, micros};

/// Gives the blocks per second, and the mean time from a quorum's having voted for a block to its
/// commit within one view. `dead_proposer` is not read.
pub fn project(conditions: Conditions) -> (f64, Duration) {
    let Conditions {
        validators,
        commit_depth,
        links,
        costs,
        ..
    } = conditions;
    let (check, disk, per_message) = (
        micros(costs.check),
        micros(costs.disk),
        micros(costs.per_message),
    );
    let quorum = validators - (validators - 1) / 3;
    // A broadcast goes out one copy after another, starting with the sender's successor.
    let transit = |from: usize, to: usize| match (to + validators - from) % validators {
        0 => 0,
        position => position as u64 * per_message + links.delay(from, to),
    };
    let broadcast = (validators as u64 - 1) * per_message;

    let mut certified = vec![0; validators];
    let mut uplink_free = vec![0; validators];
    let mut proposals_left = Vec::new();
    let (mut quorum_voted, mut mean_certified) = (Vec::new(), Vec::new());
    for round in 0..(VIEWS + 1) * SLOTS {
        let (proposer, index) = ((round / SLOTS) as usize % validators, round % SLOTS);
        if index == 0 {
            let start = uplink_free[proposer].max(certified[proposer] + disk);
            proposals_left = (0..SLOTS).map(|index| start + index * broadcast).collect();
            uplink_free[proposer] = start + SLOTS * broadcast;
        }
        let mut votes: Vec<u64> = (0..validators)
            .map(|node| {
                let seed_check = if index == 0 && node != proposer {
                    check
                } else {
                    0
                };
                let checked = proposals_left[index as usize] + transit(proposer, node) + seed_check;
                let sent = uplink_free[node].max(checked.max(certified[node]) + disk);
                uplink_free[node] = sent + broadcast;
                sent
            })
            .collect();
        for (node, certified) in certified.iter_mut().enumerate() {
            let mut arrivals: Vec<u64> = (0..validators)
                .map(|from| votes[from] + transit(from, node))
                .collect();
            *certified = *arrivals.select_nth_unstable(quorum - 1).1 + check;
        }
        quorum_voted.push(*votes.select_nth_unstable(quorum - 1).1);
        mean_certified.push(certified.iter().sum::<u64>() / validators as u64);
    }

    let committed = |round: u64| mean_certified[round as usize + usize::from(commit_depth) - 1];
    let span = Duration::from_micros(committed(VIEWS * SLOTS - 1) - committed(SLOTS - 1));
    let within: Vec<u64> = (0..VIEWS * SLOTS)
        .filter(|round| round % SLOTS + u64::from(commit_depth) <= SLOTS)
        .map(|round| committed(round) - quorum_voted[round as usize])
        .collect();
    let finality = Duration::from_micros(within.iter().sum::<u64>() / within.len() as u64);
    (((VIEWS - 1) * SLOTS) as f64 / span.as_secs_f64(), finality)
}
