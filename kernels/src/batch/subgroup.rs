//! Subgroup checks of many points at the price of a few.
//!
//! A point outside the subgroup has a component of order at least `q`, the cofactor's smallest
//! prime. Of `q` consecutive coefficients, at most one lets that component cancel in a combination,
//! whatever the other points are. So each combination with fresh coefficients, zero included, misses
//! at most one time in `q`. Wider coefficients would not help, so there are many combinations.

use rand::Rng;
use rand::distr::Uniform;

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
    let block_length = points.len().div_ceil(points.len().div_ceil(BLOCK));
    let blocks: Vec<&[P]> = points.chunks(block_length).collect();
    spread(&blocks, 1..=1, |blocks| {
        let block = blocks[0];
        // A pass over the points serves as many rounds as leave a few points in each bucket.
        let per_pass = (block.len() / 2).ilog(P::SMALLEST_COFACTOR_PRIME as usize) as usize;
        let passes: Vec<usize> = (0..rounds)
            .step_by(per_pass)
            .map(|done| per_pass.min(rounds - done))
            .collect();
        // Threads share out the passes, so that each round's subgroup check runs only once.
        let combinations = spread(&passes, 1..=16, |passes| {
            combine(context, block, passes, &mut rand::rng())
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
///
/// A pass of `n` rounds draws one of `qⁿ` integers for each point, whose balanced base-`q` digits
/// are the coefficients. Points that drew the same integer, or its negative, are summed first.
fn combine<P: Group>(
    context: &Context,
    points: &[P],
    passes: &[usize],
    rng: &mut impl Rng,
) -> Vec<P> {
    let base = P::SMALLEST_COFACTOR_PRIME as i32;
    let largest = (base / 2) as usize;
    let (mut draws, mut digits) = (Vec::new(), Vec::new());
    let (mut buckets, mut rounds) = (0, 0);
    for &pass in passes {
        let limit = base.pow(pass as u32) / 2;
        let uniform = Uniform::new_inclusive(-limit, limit).expect("the range is not empty");
        draws.extend(
            (0..points.len()).filter_map(|index| by_magnitude(buckets, rng.sample(uniform), index)),
        );
        for mut integer in 1..=limit {
            for round in rounds..rounds + pass {
                let digit = (integer + base / 2) % base - base / 2;
                digits.extend(by_magnitude(round * largest, digit, buckets));
                integer = (integer - digit) / base;
            }
            buckets += 1;
        }
        rounds += pass;
    }
    let by_draw = context
        .group()
        .sums(points, &Lists::from_buckets(buckets, &draws));
    let by_digit = context
        .group()
        .sums(&by_draw, &Lists::from_buckets(rounds * largest, &digits));
    let mut lists = Lists::default();
    for round in 0..rounds {
        let copies = (0..largest).flat_map(|from| from..largest);
        lists.push(copies.map(|bucket| Operand::plus(round * largest + bucket)));
    }
    context.group().sums(&by_digit, &lists)
}

/// Files point `index` under the magnitude of its coefficient, counting lists from `first`.
fn by_magnitude(first: usize, coefficient: i32, index: usize) -> Option<(usize, Operand)> {
    let list = (coefficient.unsigned_abs() as usize).checked_sub(1)?;
    Some((first + list, Operand::new(index, coefficient < 0)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::arithmetic::Blst;
    use crate::curve::{Dst, G1, G2, Point};
    use rand::SeedableRng;
    use rand::rngs::StdRng;

    /// Combining one point shows its coefficients, on which the whole argument rests.
    #[test]
    fn the_rounds_of_a_pass_have_independent_uniform_coefficients() {
        let context = Context::new(&Blst, Soundness::Bits64, 0);
        let point = Dst::new(b"tests").hash_to_g2(&[b""])[0];
        let multiple =
            |by: i32| context.total(&vec![point.negate_if(by < 0); by.unsigned_abs() as usize]);
        let multiples: Vec<G2> = (-6..=6).map(multiple).collect();
        let mut counts = [[0; 13]; 13];
        for pass in combine(
            &context,
            &[point],
            &[2; 3380],
            &mut StdRng::seed_from_u64(13),
        )
        .chunks(2)
        {
            let coefficient = |round: usize| {
                multiples
                    .iter()
                    .position(|multiple| *multiple == pass[round])
                    .unwrap()
            };
            counts[coefficient(0)][coefficient(1)] += 1;
        }
        assert!(
            counts
                .as_flattened()
                .iter()
                .all(|count| (6..=38).contains(count)),
            "{counts:?}"
        );
    }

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
