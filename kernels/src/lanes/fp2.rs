//! Fp2 = Fp[i] / (i² + 1).

use super::{Field, Lanes, Simd, Vector, fp};
use crate::curve::{HALF_P, Words};

#[derive(Clone, Copy)]
pub struct Fp2<L> {
    pub re: L,
    pub im: L,
}

impl<L: Simd> Vector for Fp2<L> {
    const WIDTH: usize = L::WIDTH;

    type Single = [L::Single; 2];

    #[inline]
    fn gather<'a>(lane: impl Fn(usize) -> &'a Self::Single) -> Self {
        Self {
            re: L::gather(|index| &lane(index)[0]),
            im: L::gather(|index| &lane(index)[1]),
        }
    }

    #[inline]
    fn lane(&self, index: usize) -> Self::Single {
        [self.re.lane(index), self.im.lane(index)]
    }
}

impl<L: Lanes> Field for Fp2<L> {
    type Mask = L::Mask;

    fn zero() -> Self {
        Self {
            re: L::zero(),
            im: L::zero(),
        }
    }

    #[inline]
    fn linear<const N: usize>(terms: [(i8, &Self); N]) -> Self {
        Self {
            re: L::linear(terms.map(|(by, term)| (by, &term.re))),
            im: L::linear(terms.map(|(by, term)| (by, &term.im))),
        }
    }

    #[inline]
    fn dot<const N: usize>(terms: &[(&Self, &Self); N]) -> Self {
        L::complex_dot(terms)
    }

    #[inline]
    fn square(&self) -> Self {
        L::complex_square(self)
    }

    fn zeros(&self) -> L::Mask {
        self.re.zeros() & self.im.zeros()
    }

    fn replace(&mut self, lanes: L::Mask, with: &Self) {
        self.re.replace(lanes, &with.re);
        self.im.replace(lanes, &with.im);
    }
}

impl<L: Lanes> Fp2<L> {
    pub fn constant(re: &Words, im: &Words) -> Self {
        Self {
            re: L::constant(re),
            im: L::constant(im),
        }
    }

    pub fn small(re: u64, im: u64) -> Self {
        Self {
            re: fp::small(re),
            im: fp::small(im),
        }
    }

    pub fn conjugate(&self) -> Self {
        Self {
            re: self.re,
            im: self.im.scaled(-1),
        }
    }

    pub fn norm(&self) -> L {
        L::dot(&[(&self.re, &self.re), (&self.im, &self.im)])
    }

    /// A square root of each square, given a square root of its norm.
    ///
    /// With `d = (re + norm_root) / 2`, the root is `√d + i im / (2√d)`. If `d` is not a square the
    /// same power yields `√-d`, and the two parts trade places.
    pub fn roots_from_norms(values: &[Self], norm_roots: &[L]) -> Vec<Self> {
        let minus_half = L::constant(&HALF_P);
        let halfway = |(value, norm_root): (&Self, &L)| {
            let mut d = L::linear([(-1, &value.re), (-1, norm_root)]).times(&minus_half);
            // Then `im` is zero, and the norm's other root gives `d = re`.
            d.replace(d.zeros(), &value.re);
            d
        };
        let halfways: Vec<L> = values.iter().zip(norm_roots).map(halfway).collect();
        let root = |((value, d), inverse): ((&Self, &L), L)| {
            let (first, second) = (
                d.times(&inverse),
                value.im.times(&inverse).times(&minus_half),
            );
            let mut root = Self {
                re: second,
                im: first,
            };
            root.replace(
                first.square().minus(d).zeros(),
                &Self {
                    re: first,
                    im: second.scaled(-1),
                },
            );
            root
        };
        values
            .iter()
            .zip(&halfways)
            .zip(fp::inverse_roots(&halfways))
            .map(root)
            .collect()
    }
}
