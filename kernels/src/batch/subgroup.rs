//! Subgroup checks of many points at the price of a few.
//!
//! A point outside the subgroup has a component of order at least `q`, the cofactor's smallest
//! prime. Of `q` consecutive coefficients, at most one lets that component cancel in a combination,
//! whatever the other points are. So each combination with fresh coefficients, zero included, misses
//! at most one time in `q`. Wider coefficients would not help, so there are many combinations.

use super::rounds::Rounds;
use super::{Context, spread};
use crate::Soundness;
use crate::arithmetic::Group;
use crate::curve::{G1, G2, Gt, Point};

/// Points that share their combinations. One bad point sends them all to single checks.
const BLOCK: usize = 2048;

/// Whether each point is in the subgroup.
pub fn check<P: Group>(context: &Context, points: &[P]) -> Vec<bool> {
    let Some(block_length) = block_length::<P>(context, points.len()) else {
        return singly(context, points);
    };
    let blocks: Vec<&[P]> = points.chunks(block_length).collect();
    spread(&blocks, 1..=1, |blocks| {
        let combinations = in_rounds::<P, P>(context, blocks[0].len(), |rounds| {
            rounds.apply(context, blocks[0])
        });
        judge_block(context, blocks[0], &combinations)
    })
}

/// [`check`] of signatures on one message, and whether they were all proved valid on the way.
///
/// Read as the digits of one number, a signature's coefficients make a weight for it. So the
/// combinations of the subgroup check nearly give the weighted sum that a batch needs.
pub fn check_votes(
    context: &Context,
    keys: &[G1],
    hash: G2,
    signatures: &[G2],
) -> Vec<(bool, bool)> {
    let Some(block_length) = block_length::<G2>(context, signatures.len()) else {
        return singly(context, signatures)
            .into_iter()
            .map(|inside| (inside, false))
            .collect();
    };
    let blocks: Vec<(&[G1], &[G2])> = keys
        .chunks(block_length)
        .zip(signatures.chunks(block_length))
        .collect();
    spread(&blocks, 1..=1, |blocks| {
        let (keys, signatures) = blocks[0];
        let both = |rounds: &Rounds| {
            rounds
                .apply(context, keys)
                .into_iter()
                .zip(rounds.apply(context, signatures))
                .collect()
        };
        let (keys, combinations): (Vec<G1>, Vec<G2>) =
            in_rounds::<G2, _>(context, keys.len(), both)
                .into_iter()
                .unzip();
        let (holds, inside) = rayon::join(
            || context.defect(from_digits(&keys), hash, from_digits(&combinations)) == Gt::one(),
            || judge_block(context, signatures, &combinations),
        );
        // The pairing's result means nothing outside the subgroup.
        let proved = holds && !inside.contains(&false);
        inside.into_iter().map(|inside| (inside, proved)).collect()
    })
}

/// `Σ 13ᵏ digitₖ`, from the highest digit down.
fn from_digits<P: Point>(digits: &[P]) -> P {
    const { assert!(G2::SMALLEST_COFACTOR_PRIME == 13) };
    digits.iter().fold(P::default(), |higher, digit| {
        let mut sum = P::Projective::default();
        for bit in [true, true, false, true] {
            P::double(&mut sum);
            if bit {
                higher.add_to(&mut sum);
            }
        }
        digit.add_to(&mut sum);
        P::to_affine(&[sum])[0]
    })
}

fn singly<P: Group>(context: &Context, points: &[P]) -> Vec<bool> {
    context.spread(points, 4..=32, |piece| context.group().in_subgroup(piece))
}

fn judge_block<P: Group>(context: &Context, block: &[P], combinations: &[P]) -> Vec<bool> {
    if singly(context, combinations).contains(&false) {
        singly(context, block)
    } else {
        vec![true; block.len()]
    }
}

/// The length of equal blocks, unless there are too few points to gain from combining them.
fn block_length<P: Group>(context: &Context, points: usize) -> Option<usize> {
    let gains = points >= 2 * rounds::<P>(context.soundness) && !context.arithmetic.is_device();
    gains.then(|| points.div_ceil(points.div_ceil(BLOCK)))
}

/// Draws all the rounds that a block of `P` needs, and shares them out among the threads.
fn in_rounds<P: Group, T: Send>(
    context: &Context,
    points: usize,
    apply: impl Fn(&Rounds) -> Vec<T> + Sync,
) -> Vec<T> {
    let rounds = rounds::<P>(context.soundness);
    // A pass over the points serves as many rounds as leave a few points in each bucket.
    let per_pass = (points / 2).ilog(P::SMALLEST_COFACTOR_PRIME as usize) as usize;
    let passes: Vec<usize> = (0..rounds)
        .step_by(per_pass)
        .map(|done| per_pass.min(rounds - done))
        .collect();
    spread(&passes, 1..=16, |passes| {
        apply(&Rounds::draw(
            P::SMALLEST_COFACTOR_PRIME,
            points,
            passes,
            &mut rand::rng(),
        ))
    })
}

/// The fewest rounds with `qʳ ≥ 2^bits`.
fn rounds<P: Group>(soundness: Soundness) -> usize {
    (f64::from(soundness.bits()) / f64::from(P::SMALLEST_COFACTOR_PRIME).log2()).ceil() as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_are_read_in_base_13() {
        let [one, none] = [G1::generator(), G1::default()];
        let expected = G1::multi_scalar(&[(one, [13 * 13 * 13 + 13 - 1, 0, 0, 0])]);
        assert_eq!(from_digits(&[one, none, one, one.negate()]), expected);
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
