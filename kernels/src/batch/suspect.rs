//! Guessing the one bad signature among many on one message, as Law and Matt do.
//!
//! If only item `j` has a defect `D`, the plain sums have the defect `D`, and the sums weighted by
//! position have `Dʲ`. That takes two pairings, where halving takes one for each level. The guess
//! uses no secret, and proves nothing: the caller checks it.

use std::iter::successors;

use super::Context;
use crate::curve::{G1, G2, Gt, Point};

/// The position of the only bad signature, if there is exactly one.
pub fn guess(context: &Context, keys: &[G1], hash: G2, signatures: &[G2]) -> Option<usize> {
    fn by_position<P: Point>(points: &[P]) -> Vec<(P, [u64; 4])> {
        (0..)
            .zip(points)
            .map(|(position, &point)| (point, [position, 0, 0, 0]))
            .collect()
    }
    let defect = |key: G1, signature: G2| context.defect(key, hash, signature);
    let (plain, weighted) = rayon::join(
        || defect(context.total(keys), context.total(signatures)),
        || {
            defect(
                context.multi_scalar(&by_position(keys)),
                context.multi_scalar(&by_position(signatures)),
            )
        },
    );
    logarithm(&plain, &weighted, keys.len())
}

/// The exponent below `limit` that takes `base` to `power`, by baby and giant steps.
fn logarithm(base: &Gt, power: &Gt, limit: usize) -> Option<usize> {
    let stride = limit.isqrt() + 1;
    let mut baby_steps: Vec<Gt> = successors(Some(Gt::one()), |step| Some(step.times(base)))
        .take(stride + 1)
        .collect();
    let giant_step = baby_steps.pop()?.conjugate();
    let remainders = successors(Some(*power), |rest| Some(rest.times(&giant_step))).take(stride);
    remainders
        .enumerate()
        .find_map(|(giant, rest)| {
            Some(giant * stride + baby_steps.iter().position(|step| *step == rest)?)
        })
        .filter(|&exponent| exponent < limit)
}
