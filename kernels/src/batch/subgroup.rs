//! Subgroup checks of many points at the price of a few.
//!
//! A point outside the subgroup has a component of order at least `q`, the cofactor's smallest
//! prime. Of `q` consecutive coefficients, at most one lets that component cancel in a combination,
//! whatever the other points are. So each combination with fresh coefficients, zero included, misses
//! at most one time in `q`. Wider coefficients would not help, so there are many combinations.

use rand::Rng;

use super::{Context, spread};
use crate::Soundness;
use crate::arithmetic::{Group, Lists, Operand};

/// Points that share their combinations. One bad point sends them all to single checks.
const BLOCK: usize = 2048;

/// Whether each point is in the subgroup.
pub fn check<P: Group>(context: &Context, points: &[P]) -> Vec<bool> {
    let singly = |points: &[P]| spread(points, 4..=32, |piece| context.group().in_subgroup(piece));
    let rounds = rounds::<P>(context.soundness);
    if points.len() < 2 * rounds {
        return singly(points);
    }
    // Threads share out the rounds of a block, so that each round's subgroup check runs only once.
    let block_length = points.len().div_ceil(points.len().div_ceil(BLOCK));
    let blocks: Vec<&[P]> = points.chunks(block_length).collect();
    spread(&blocks, 1..=1, |blocks| {
        let block = blocks[0];
        let combinations = spread(&vec![(); rounds], 1..=32, |rounds| {
            combine(context, block, rounds.len())
        });
        if singly(&combinations).contains(&false) {
            singly(block)
        } else {
            vec![true; block.len()]
        }
    })
}

/// The fewest rounds with `qʳ ≥ 2^bits`.
fn rounds<P: Group>(soundness: Soundness) -> usize {
    (f64::from(soundness.bits()) / f64::from(P::SMALLEST_COFACTOR_PRIME).log2()).ceil() as usize
}

/// Independent random combinations of the points, with coefficients from `-(q-1)/2` to `(q-1)/2`.
fn combine<P: Group>(context: &Context, points: &[P], rounds: usize) -> Vec<P> {
    let largest = (P::SMALLEST_COFACTOR_PRIME / 2) as usize;
    let mut rng = rand::rng();
    let coefficients = rand::distr::Uniform::new_inclusive(-(largest as i32), largest as i32)
        .expect("the range is not empty");
    let mut entries = Vec::with_capacity(rounds * points.len());
    for round in 0..rounds {
        for index in 0..points.len() {
            let coefficient = rng.sample(coefficients);
            if let Some(bucket) = (coefficient.unsigned_abs() as usize).checked_sub(1) {
                entries.push((
                    round * largest + bucket,
                    Operand::new(index, coefficient < 0),
                ));
            }
        }
    }
    let buckets = context
        .group()
        .sums(points, &Lists::from_buckets(rounds * largest, &entries));
    let mut lists = Lists::default();
    for round in 0..rounds {
        let copies = (0..largest).flat_map(|from| from..largest);
        lists.push(copies.map(|bucket| Operand::plus(round * largest + bucket)));
    }
    context.group().sums(&buckets, &lists)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::curve::{G1, G2};

    #[test]
    fn rounds_reach_the_soundness_asked_for() {
        assert_eq!(
            [
                rounds::<G2>(Soundness::Bits64),
                rounds::<G2>(Soundness::Bits128)
            ],
            [18, 35]
        );
        assert_eq!(
            [
                rounds::<G1>(Soundness::Bits64),
                rounds::<G1>(Soundness::Bits128)
            ],
            [41, 81]
        );
    }
}
