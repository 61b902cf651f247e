//! Two elements of Fp2 in one vector of four lanes, for the lines of a lone signature's two pairs.

use std::array;

use super::lines::{FromPairs, LineField};
use super::{Quad, Shuffle, fp};
use crate::curve::{Fp, Pair, Point};

/// The lanes are `re, im` of the first element, then of the second.
#[derive(Clone, Copy)]
pub struct Duo<Q>(pub Q);

const REAL_PARTS: [u8; 4] = [0, 0, 2, 2];
const IMAGINARY_PARTS: [u8; 4] = [1, 1, 3, 3];

/// Multiplies each half of a vector by `i`.
pub fn times_i<Q: Quad>(value: &Q) -> Q {
    Q::mix(|| [(value, Shuffle::swap([-1, 1, -1, 1]))])
}

impl<Q: Quad> FromPairs for Duo<Q> {
    fn load(pairs: &[Pair]) -> ([Q; 2], [Self; 3]) {
        let load = |lane: &dyn Fn(&Pair, usize) -> Fp| -> Q {
            let lanes: Vec<Fp> = pairs
                .iter()
                .flat_map(|pair| [lane(pair, 0), lane(pair, 1)])
                .collect();
            fp::load(lanes.iter())
        };
        let p = array::from_fn(|at| load(&|(p, _), _| p.coordinates()[at]));
        let [x, y] =
            array::from_fn(|at| Self(load(&|(_, q), part| q.coordinates()[2 * at + part])));
        let one = fp::small(1);
        (
            p,
            [x, y, Self(Q::mix(|| [(&one, Shuffle::same([1, 0, 1, 0]))]))],
        )
    }
}

impl<Q: Quad> LineField for Duo<Q> {
    /// Each element's factor, in both of its lanes.
    type Base = Q;

    fn combine<const N: usize>(terms: [(i8, &Self); N]) -> Self {
        Self(Q::linear(terms.map(|(by, term)| (by, &term.0))))
    }

    fn product(&self, other: &Self) -> Self {
        let reals = Q::mix(|| [(&self.0, Shuffle::new(REAL_PARTS, [1; 4]))]);
        let imaginaries = Q::mix(|| [(&self.0, Shuffle::new(IMAGINARY_PARTS, [1; 4]))]);
        Self(Q::dot(&[
            (&reals, &other.0),
            (&imaginaries, &times_i(&other.0)),
        ]))
    }

    /// `(re + im)(re - im)` and `2 re im`.
    fn squared(&self) -> Self {
        let left = Q::mix(|| {
            [
                (&self.0, Shuffle::same([1, 0, 1, 0])),
                (&self.0, Shuffle::swap([1, 2, 1, 2])),
            ]
        });
        let right = Q::mix(|| {
            [
                (&self.0, Shuffle::same([1; 4])),
                (&self.0, Shuffle::swap([-1, 0, -1, 0])),
            ]
        });
        Self(left.times(&right))
    }

    fn times_xi(&self, by: i8) -> Self {
        Self(Q::mix(|| {
            [
                (&self.0, Shuffle::same([by; 4])),
                (&self.0, Shuffle::swap([-by, by, -by, by])),
            ]
        }))
    }

    fn times_base(&self, factor: &Q) -> Self {
        Self(self.0.times(factor))
    }
}
