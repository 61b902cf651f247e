//! The lines of many Miller loops in affine coordinates.
//!
//! Each step takes an inversion, which many pairs share. In return a line has a coefficient of one,
//! and multiplying by it takes a third fewer products.

use super::affine::Affine;
use super::coordinate::Coordinate;
use super::lines::{LineField, Step};
use super::{Field, Fp2, Simd};
use crate::curve::Pair;

/// `constant + at_x w² + w³` in Fp12. A lane with no pair has `w³`, which lies in a subfield.
pub struct MonicLine<L> {
    pub constant: Fp2<L>,
    pub at_x: Fp2<L>,
}

struct Walk<L> {
    /// `1 / y` and `-x / y` of the point on G1, or zeros.
    factors: [L; 2],
    q: Affine<Fp2<L>>,
    multiple: Affine<Fp2<L>>,
}

pub struct AffineWalks<L>(Vec<Walk<L>>);

impl<L: Simd> AffineWalks<L> {
    pub fn new(pairs: &[Pair]) -> Self {
        let load = |row: &[Pair]| {
            (
                Affine::<L>::load(row.iter().map(|(p, _)| p)),
                Affine::load(row.iter().map(|(_, q)| q)),
            )
        };
        let points: Vec<(Affine<L>, Affine<Fp2<L>>)> = pairs.chunks(L::WIDTH).map(load).collect();
        let mut inverses: Vec<L> = points.iter().map(|(p, _)| p.y).collect();
        L::invert_all(&mut inverses);
        let walks = points
            .into_iter()
            .zip(inverses)
            .map(|((p, q), mut inverse)| {
                inverse.replace(p.infinite() | q.infinite(), &L::zero());
                Walk {
                    factors: [inverse, p.x.scaled(-1).times(&inverse)],
                    q,
                    multiple: q,
                }
            });
        Self(walks.collect())
    }

    /// Takes one step in every walk, and hands over each vector of lines.
    pub fn step(&mut self, step: Step, mut each: impl FnMut(&MonicLine<L>)) {
        let run = |Walk { q, multiple, .. }: &Walk<L>| match step {
            Step::Double => multiple.y.scaled(2),
            Step::Add => multiple.x.minus(&q.x),
        };
        let mut inverses: Vec<Fp2<L>> = self.0.iter().map(run).collect();
        Fp2::invert_all(&mut inverses);

        for (
            Walk {
                factors,
                q,
                multiple: Affine { x, y },
            },
            inverse,
        ) in self.0.iter_mut().zip(&inverses)
        {
            let (slope, other_x) = match step {
                Step::Double => (x.square().scaled(3).times(inverse), &*x),
                Step::Add => (y.minus(&q.y).times(inverse), &q.x),
            };
            let offset = slope.times(x).minus(y);
            *x = Fp2::linear([(1, &slope.square()), (-1, x), (-1, other_x)]);
            *y = offset.minus(&slope.times(x));
            each(&MonicLine {
                constant: offset.times_base(&factors[0]),
                at_x: slope.times_base(&factors[1]),
            });
        }
    }
}
