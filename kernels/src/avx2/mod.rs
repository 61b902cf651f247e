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

mod constants;
mod limbs;
mod single;
mod wide;

use std::arch::x86_64::__m256d;
use std::array;

use self::limbs::Limbs;
use self::single::Single;
use crate::arithmetic::Arithmetic;
use crate::curve::Words;
use crate::lanes::{Field, Fp2, InLanes, Lanes, Mask, Quad, Shuffle};

/// The back end, if this CPU can run it.
pub fn backend() -> Option<&'static dyn Arithmetic> {
    supported().then_some(&InLanes::<Avx2>::NEW)
}

fn supported() -> bool {
    is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")
}

/// Limb `i` of lane `j` is at `[i][j]`.
///
/// [`Field::gather`] alone makes one from nothing, and checks the CPU. So holding one proves that
/// the CPU has AVX2 and FMA, which is all that the `unsafe` calls below need.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Avx2(Limbs);

impl Field for Avx2 {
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
        // SAFETY: a vector is four `f64`s, and any bits are valid in both.
        let limbs =
            unsafe { &*std::ptr::from_ref::<[__m256d; 8]>(&self.0).cast::<[[f64; 4]; 8]>() };
        Single(array::from_fn(|limb| limbs[limb][index]))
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
    fn dot(terms: &[(&Self, &Self)]) -> Self {
        assert!((1..=Self::MAX_PRODUCTS).contains(&terms.len()));
        // SAFETY: there is at least one element, which proves the CPU's support.
        Self(unsafe { wide::dot(terms.iter().map(|(a, b)| (&a.0, &b.0))) })
    }

    #[inline]
    fn square(&self) -> Self {
        // SAFETY: `self` proves the CPU's support.
        Self(unsafe { wide::square(&self.0) })
    }

    #[inline]
    fn zeros(&self) -> Mask {
        // SAFETY: `self` proves the CPU's support.
        unsafe { limbs::zeros(&self.0) }
    }

    #[inline]
    fn replace(&mut self, lanes: Mask, with: &Self) {
        // SAFETY: `self` proves the CPU's support.
        unsafe { limbs::replace(&mut self.0, lanes, &with.0) }
    }
}

impl Lanes for Avx2 {
    fn from_integer(integer: &Words) -> Single {
        Single::from_integer(integer)
    }

    fn to_integer(single: &Single) -> Words {
        single.to_integer()
    }

    #[inline]
    fn complex_dot(terms: &[(&Fp2<Self>, &Fp2<Self>)]) -> Fp2<Self> {
        assert!((1..=Self::MAX_PRODUCTS).contains(&terms.len()));
        let terms = terms
            .iter()
            .map(|(a, b)| ([&a.re.0, &a.im.0], [&b.re.0, &b.im.0]));
        // SAFETY: there is at least one element, which proves the CPU's support.
        unsafe { wide::complex_dot(terms) }
    }

    #[inline]
    fn complex_square(value: &Fp2<Self>) -> Fp2<Self> {
        // SAFETY: `value` proves the CPU's support.
        unsafe { wide::complex_square(&value.re.0, &value.im.0) }
    }
}

impl Quad for Avx2 {
    #[inline]
    fn mix<const N: usize>(terms: [(&Self, &Shuffle); N]) -> Self {
        let total = |lane: usize| {
            terms
                .iter()
                .map(|(_, how)| u32::from(how.by[lane].unsigned_abs()))
                .sum::<u32>()
        };
        let largest = (0..4).map(total).max().unwrap_or(0);
        assert!(N > 0 && largest <= Self::MAX_COEFFICIENTS);
        let terms = terms.map(|(term, how)| (&term.0, how));
        // SAFETY: there is at least one element, which proves the CPU's support.
        Self(unsafe {
            if largest <= 1 {
                limbs::mix::<N, false>(&terms)
            } else {
                limbs::mix::<N, true>(&terms)
            }
        })
    }
}

#[cfg(test)]
mod tests;
