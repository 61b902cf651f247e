//! What a back end provides to the formulas.

use std::ops::{BitAnd, BitOr, BitXor, Not};

use super::{Fp2, fp};
use crate::curve::Words;

/// A truth value in each lane.
pub trait Mask:
    Copy + BitAnd<Output = Self> + BitOr<Output = Self> + BitXor<Output = Self> + Not<Output = Self>
{
    /// False only if no lane is set, so that a rare case can be skipped.
    fn may_be_set(self) -> bool;
}

/// Bit `i` speaks of lane `i`. Bits past the last lane mean nothing.
pub type Bits = u32;

impl Mask for Bits {
    fn may_be_set(self) -> bool {
        self != 0
    }
}

/// A field element in each lane. Results are valid operands, so carries are the implementer's affair.
pub trait Field: Copy + Send + Sync + 'static {
    /// The largest sum of coefficient magnitudes in [`Field::linear`].
    const MAX_COEFFICIENTS: u32 = 30;
    /// The most terms in [`Field::dot`].
    const MAX_PRODUCTS: usize = 6;

    type Mask: Mask;

    fn zero() -> Self;
    /// A sum of small multiples.
    fn linear<const N: usize>(terms: [(i8, &Self); N]) -> Self;
    /// A sum of products, which may share their reduction.
    fn dot<const N: usize>(terms: &[(&Self, &Self); N]) -> Self;
    fn square(&self) -> Self;
    /// The lanes that hold zero.
    fn zeros(&self) -> Self::Mask;
    fn replace(&mut self, lanes: Self::Mask, with: &Self);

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

    fn negate_lanes(&mut self, lanes: Self::Mask) {
        if lanes.may_be_set() {
            self.replace(lanes, &self.scaled(-1));
        }
    }
}

/// The base field Fp.
pub trait Lanes: Field {
    /// `integer` is below `p`.
    fn constant(integer: &Words) -> Self;
    /// The lanes whose residue is odd.
    fn odd(&self) -> Self::Mask;
    /// [`Field::dot`] in Fp2, here so that reductions can be shared.
    fn complex_dot<const N: usize>(terms: &[(&Fp2<Self>, &Fp2<Self>); N]) -> Fp2<Self>;
    fn complex_square(value: &Fp2<Self>) -> Fp2<Self>;

    /// Two independent squarings, which can hide each other's latency.
    fn square_both(values: &mut [Self; 2]) {
        *values = values.map(|value| value.square());
    }

    /// No lane is zero. By default this is the power `p - 2`.
    fn inverse(&self) -> Self {
        let root = fp::inverse_roots(&[*self])[0];
        root.square().square().times(self)
    }
}

/// A field whose lanes, at most 16, are in this thread's memory and can be read one by one.
pub trait Vector: Field<Mask = Bits> {
    const WIDTH: usize;

    /// One lane's element, stored by itself. The default is zero.
    type Single: Copy + Default;

    fn gather<'a>(lane: impl Fn(usize) -> &'a Self::Single) -> Self;
    fn lane(&self, index: usize) -> Self::Single;

    fn splat(single: &Self::Single) -> Self {
        Self::gather(|_| single)
    }

    fn mask(lane: impl Fn(usize) -> bool) -> Bits {
        (0..Self::WIDTH)
            .map(|index| Bits::from(lane(index)) << index)
            .sum()
    }
}

/// Fp in an instruction set's registers.
pub trait Simd: Lanes + Vector {
    /// `integer` is below `p`.
    fn from_integer(integer: &Words) -> Self::Single;
    /// The residue below `p`.
    fn to_integer(single: &Self::Single) -> Words;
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
pub trait Quad: Simd {
    /// A sum of up to four shuffled terms, within [`Field::MAX_COEFFICIENTS`] in each lane.
    ///
    /// The terms come from a closure so that each caller gets code for its own constant shuffles.
    fn mix<'a, const N: usize>(terms: impl Fn() -> [(&'a Self, Shuffle); N]) -> Self;
}
