//! What an instruction set provides.

use super::Fp2;
use crate::curve::Words;

/// Bit `i` speaks of lane `i`. Bits past the last lane mean nothing.
pub type Mask = u32;

/// A field element in each lane. Results are valid operands, so carries are the implementer's affair.
pub trait Field: Copy + Send + Sync + 'static {
    const WIDTH: usize;
    /// The largest sum of coefficient magnitudes in [`Field::linear`].
    const MAX_COEFFICIENTS: u32 = 30;
    /// The most terms in [`Field::dot`].
    const MAX_PRODUCTS: usize = 6;

    /// One lane's element, stored by itself. The default is zero.
    type Single: Copy + Default;

    fn gather<'a>(lane: impl Fn(usize) -> &'a Self::Single) -> Self;
    fn lane(&self, index: usize) -> Self::Single;
    /// A sum of small multiples.
    fn linear<const N: usize>(terms: [(i8, &Self); N]) -> Self;
    /// A sum of products, which share their reduction.
    fn dot<const N: usize>(terms: &[(&Self, &Self); N]) -> Self;
    fn square(&self) -> Self;
    /// The lanes that hold zero.
    fn zeros(&self) -> Mask;
    fn replace(&mut self, lanes: Mask, with: &Self);

    fn splat(single: &Self::Single) -> Self {
        Self::gather(|_| single)
    }

    fn zero() -> Self {
        Self::splat(&Self::Single::default())
    }

    #[inline]
    fn times(&self, other: &Self) -> Self {
        Self::dot(&[(self, other)])
    }

    #[inline]
    fn plus(&self, other: &Self) -> Self {
        Self::linear([(1, self), (1, other)])
    }

    #[inline]
    fn minus(&self, other: &Self) -> Self {
        Self::linear([(1, self), (-1, other)])
    }

    #[inline]
    fn scaled(&self, by: i8) -> Self {
        Self::linear([(by, self)])
    }

    fn negate_lanes(&mut self, lanes: Mask) {
        if lanes != 0 {
            self.replace(lanes, &self.scaled(-1));
        }
    }

    fn mask(lane: impl Fn(usize) -> bool) -> Mask {
        (0..Self::WIDTH)
            .map(|index| Mask::from(lane(index)) << index)
            .sum()
    }
}

/// The base field Fp, at most 16 lanes wide.
pub trait Lanes: Field {
    /// `integer` is below `p`.
    fn from_integer(integer: &Words) -> Self::Single;
    /// The residue below `p`.
    fn to_integer(single: &Self::Single) -> Words;
    /// Two independent squarings, which can hide each other's latency.
    fn square_both(values: &mut [Self; 2]);
    /// [`Field::dot`] in Fp2, here so that reductions can be shared.
    fn complex_dot<const N: usize>(terms: &[(&Fp2<Self>, &Fp2<Self>); N]) -> Fp2<Self>;
    fn complex_square(value: &Fp2<Self>) -> Fp2<Self>;
}

/// Output lane `i` is input lane `from[i]` times `by[i]`.
#[derive(Clone, Copy)]
pub struct Shuffle {
    pub from: [u8; 4],
    pub by: [i8; 4],
}

impl Shuffle {
    pub const fn new(from: [u8; 4], by: [i8; 4]) -> Self {
        Self { from, by }
    }

    /// Lanes stay where they are.
    pub const fn same(by: [i8; 4]) -> Self {
        Self::new([0, 1, 2, 3], by)
    }

    /// The lanes of each half trade places.
    pub const fn swap(by: [i8; 4]) -> Self {
        Self::new([1, 0, 3, 2], by)
    }

    /// One lane goes to all.
    pub const fn spread(lane: u8, by: [i8; 4]) -> Self {
        Self::new([lane; 4], by)
    }
}

/// Exactly four lanes that can be moved about, so that one large value can fill them.
pub trait Quad: Lanes {
    /// A sum of up to four shuffled terms, within [`Field::MAX_COEFFICIENTS`] in each lane.
    ///
    /// The terms come from a closure so that each caller gets code for its own constant shuffles.
    fn mix<'a, const N: usize>(terms: impl Fn() -> [(&'a Self, Shuffle); N]) -> Self;
}
