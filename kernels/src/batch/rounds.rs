//! Independent random combinations of some points, with small coefficients.

use rand::Rng;
use rand::distr::Uniform;

use super::Context;
use crate::arithmetic::{Group, Lists, Operand};

/// Three stages of sums, each over the results of the one before. The last has one for each round.
pub struct Rounds([Lists; 3]);

impl Rounds {
    /// Draws coefficients from `-(base-1)/2` to `(base-1)/2`, for an odd `base`.
    ///
    /// A pass of `n` rounds draws one of `baseⁿ` integers for each point, whose balanced digits are
    /// the coefficients. Points that drew the same integer, or its negative, are summed first.
    pub fn draw(base: u32, points: usize, passes: &[usize], rng: &mut impl Rng) -> Self {
        let (base, largest) = (base as i32, base as usize / 2);
        let (mut draws, mut digits) = (Vec::new(), Vec::new());
        let (mut buckets, mut rounds) = (0, 0);
        for &pass in passes {
            let limit = base.pow(pass as u32) / 2;
            let uniform = Uniform::new_inclusive(-limit, limit).expect("the range is not empty");
            draws.extend(
                (0..points).filter_map(|index| by_magnitude(buckets, rng.sample(uniform), index)),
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
        let mut multiples = Lists::default();
        for round in 0..rounds {
            let copies = (0..largest).flat_map(|from| from..largest);
            multiples.push(copies.map(|bucket| Operand::plus(round * largest + bucket)));
        }
        Self([
            Lists::from_buckets(buckets, &draws),
            Lists::from_buckets(rounds * largest, &digits),
            multiples,
        ])
    }

    /// Each round's combination of the points.
    pub fn apply<P: Group>(&self, context: &Context, points: &[P]) -> Vec<P> {
        let [by_draw, by_digit, multiples] = &self.0;
        let group = context.group();
        group.sums(
            &group.sums(&group.sums(points, by_draw), by_digit),
            multiples,
        )
    }
}

/// Files point `index` under the magnitude of its coefficient, counting lists from `first`.
fn by_magnitude(first: usize, coefficient: i32, index: usize) -> Option<(usize, Operand)> {
    let list = (coefficient.unsigned_abs() as usize).checked_sub(1)?;
    Some((first + list, Operand::new(index, coefficient < 0)))
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::StdRng;

    use super::*;
    use crate::Soundness;
    use crate::arithmetic::Blst;
    use crate::curve::{Dst, G2, Point};

    /// Combining one point shows its coefficients, on which the whole argument rests.
    #[test]
    fn the_rounds_of_a_pass_have_independent_uniform_coefficients() {
        let context = Context::new(std::sync::Arc::new(Blst), Soundness::Bits64, 0);
        let point = Dst::new(b"tests").hash_to_g2(&[b""])[0];
        let multiple =
            |by: i32| context.total(&vec![point.negate_if(by < 0); by.unsigned_abs() as usize]);
        let multiples: Vec<G2> = (-6..=6).map(multiple).collect();
        let mut counts = [[0; 13]; 13];
        for pass in Rounds::draw(13, 1, &[2; 3380], &mut StdRng::seed_from_u64(13))
            .apply(&context, &[point])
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
}
