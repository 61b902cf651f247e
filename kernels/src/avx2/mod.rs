//! Four elements of Fp in AVX2 registers, multiplied on the floating-point units.
//!
//! An element is 8 signed limbs of 48 bits, each an exact integer in an `f64`. Two fused
//! multiply-adds give all 96 bits of a limb product, so a multiplication takes 128 limb products,
//! where 28-bit integer limbs take 392 on units that many CPUs have fewer of.
//!
//! Every element is *tight*: each limb is at most `2⁴⁷ + 32` in magnitude, and the value is below
//! `0.95 p` in magnitude. Every operation takes and returns tight elements, so the formulas above
//! need no bounds of their own.
#![allow(unsafe_code)]
#![expect(clippy::needless_range_loop, reason = "see `limbs`")]

/// Repeats a block with a constant, where the compiler must see each pass by itself.
macro_rules! unroll {
    ($name:ident in [$($value:literal)*] $body:block) => {
        $({ const $name: usize = $value; $body })*
    };
}

mod constants;
mod limbs;
mod products;
mod single;
mod wide;

use std::array;
use std::sync::Arc;

use self::limbs::Limbs;
use self::single::Single;
use crate::arithmetic::Arithmetic;
use crate::curve::Words;
use crate::lanes::{
    Bits, Field, Fp2, InLanes, Lanes, Quad, Shuffle, Simd, Vector, inverse_by_blst,
};

/// The back end, if this CPU can run it.
pub fn backend() -> Option<Arc<dyn Arithmetic>> {
    supported().then(|| Arc::new(InLanes::<Avx2>::NEW) as _)
}

fn supported() -> bool {
    is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")
}

/// A tight element in each of four lanes.
///
/// [`Vector::gather`] alone makes one from nothing, and checks the CPU. So holding one proves that
/// the CPU has AVX2 and FMA, which is all that the `unsafe` calls below need.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Avx2(Limbs);

impl Vector for Avx2 {
    const WIDTH: usize = 4;

    type Single = Single;

    #[inline]
    fn gather<'a>(lane: impl Fn(usize) -> &'a Single) -> Self {
        assert!(supported());
        // SAFETY: checked on the line above.
        Self(unsafe { limbs::transpose(array::from_fn(|index| &lane(index).0)) })
    }

    #[inline]
    fn lane(&self, index: usize) -> Single {
        Single(array::from_fn(|limb| limbs::lanes(&self.0)[limb][index]))
    }
}

impl Field for Avx2 {
    type Mask = Bits;

    fn zero() -> Self {
        Self::splat(&Single::default())
    }

    #[inline]
    fn linear<const N: usize>(terms: [(i8, &Self); N]) -> Self {
        let total = terms
            .iter()
            .map(|(by, _)| u32::from(by.unsigned_abs()))
            .sum::<u32>();
        assert!(N > 0 && total <= Self::MAX_COEFFICIENTS);
        // SAFETY: there is at least one element, which proves the CPU's support.
        Self(unsafe { limbs::linear(&terms.map(|(by, term)| (f64::from(by), &term.0))) })
    }

    #[inline]
    fn dot<const N: usize>(terms: &[(&Self, &Self); N]) -> Self {
        const { assert!(N > 0 && N <= Self::MAX_PRODUCTS) };
        // SAFETY: there is at least one element, which proves the CPU's support.
        unsafe { wide::dot(terms) }
    }

    #[inline]
    fn square(&self) -> Self {
        // SAFETY: `self` proves the CPU's support.
        unsafe { wide::square(self) }
    }

    #[inline]
    fn zeros(&self) -> Bits {
        // SAFETY: `self` proves the CPU's support.
        unsafe { limbs::zeros(&self.0) }
    }

    #[inline]
    fn replace(&mut self, lanes: Bits, with: &Self) {
        // SAFETY: `self` proves the CPU's support.
        unsafe { limbs::replace(&mut self.0, lanes, &with.0) }
    }
}

impl Simd for Avx2 {
    fn from_integer(integer: &Words) -> Single {
        Single::from_integer(integer)
    }

    fn to_integer(single: &Single) -> Words {
        single.to_integer()
    }
}

impl Lanes for Avx2 {
    fn constant(integer: &Words) -> Self {
        Self::splat(&Single::from_integer(integer))
    }

    fn odd(&self) -> Bits {
        Self::mask(|lane| self.lane(lane).to_integer()[0] & 1 == 1)
    }

    fn inverse(&self) -> Self {
        inverse_by_blst(self)
    }

    #[inline]
    fn square_both(values: &mut [Self; 2]) {
        // SAFETY: `values` prove the CPU's support.
        unsafe { wide::square_both(values) }
    }

    #[inline]
    fn complex_dot<const N: usize>(terms: &[(&Fp2<Self>, &Fp2<Self>); N]) -> Fp2<Self> {
        const { assert!(N > 0 && N <= Self::MAX_PRODUCTS) };
        // SAFETY: there is at least one element, which proves the CPU's support.
        unsafe { wide::complex_dot(terms) }
    }

    #[inline]
    fn complex_square(value: &Fp2<Self>) -> Fp2<Self> {
        // SAFETY: `value` proves the CPU's support.
        unsafe { wide::complex_square(value) }
    }
}

impl Quad for Avx2 {
    #[inline]
    fn mix<'a, const N: usize>(terms: impl Fn() -> [(&'a Self, Shuffle); N]) -> Self {
        assert!(supported());
        // SAFETY: checked on the line above.
        Self(unsafe { limbs::mix(terms) })
    }
}

#[cfg(test)]
mod tests;
