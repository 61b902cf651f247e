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
    const MAX_PRODUCTS: usize = 12;

    /// One lane's element, stored by itself. The default is zero.
    type Single: Copy + Default;

    fn gather<'a>(lane: impl Fn(usize) -> &'a Self::Single) -> Self;
    fn lane(&self, index: usize) -> Self::Single;
    /// A sum of small multiples.
    fn linear<const N: usize>(terms: [(i8, &Self); N]) -> Self;
    /// A sum of products, which share their reduction.
    fn dot(terms: &[(&Self, &Self)]) -> Self;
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
    /// [`Field::dot`] in Fp2, here so that reductions can be shared.
    fn complex_dot(terms: &[(&Fp2<Self>, &Fp2<Self>)]) -> Fp2<Self>;
    fn complex_square(value: &Fp2<Self>) -> Fp2<Self>;
}

/// Output lane `i` is input lane `from[i]` times `by[i]`.
pub struct Shuffle {
    pub from: [u8; 4],
    pub by: [i8; 4],
}

/// Exactly four lanes that can be moved about, so that one large value can fill them.
pub trait Quad: Lanes {
    /// A sum of shuffled terms, within [`Field::MAX_COEFFICIENTS`] in each lane.
    fn mix<const N: usize>(terms: [(&Self, &Shuffle); N]) -> Self;
}
