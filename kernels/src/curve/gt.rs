//! Values of the pairing.

use std::ptr;

use blst::*;

use super::{Fp, G1, G2, Point};

/// The arguments of one pairing. Either may be infinity, which pairs to one.
pub type Pair = (G1, G2);

/// An element of Fp12: a Miller loop's result, or a pairing after the final exponentiation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gt(blst_fp12);

impl Gt {
    pub fn one() -> Self {
        Self(blst_fp12::default())
    }

    /// The product of the pairs' Miller loops.
    pub fn miller(pairs: &[Pair]) -> Self {
        let finite = pairs
            .iter()
            .filter(|(p, q)| !p.is_infinity() && !q.is_infinity());
        let (ps, qs): (Vec<_>, Vec<_>) = finite.map(|(p, q)| (p.as_ptr(), q.as_ptr())).unzip();
        let mut out = Self::one();
        if !ps.is_empty() {
            // SAFETY: both arrays hold a pointer to a point for each pair.
            unsafe { blst_miller_loop_n(&mut out.0, qs.as_ptr(), ps.as_ptr(), ps.len()) };
        }
        out
    }

    pub fn final_exponentiation(&self) -> Self {
        Self(self.0.final_exp())
    }

    pub fn product(factors: impl IntoIterator<Item = Self>) -> Self {
        factors
            .into_iter()
            .reduce(|a, b| a.times(&b))
            .unwrap_or_else(Self::one)
    }

    pub fn times(&self, other: &Self) -> Self {
        Self(self.0 * other.0)
    }

    /// Part `part` (0 real, 1 imaginary) of the coefficient of `wᵖᵒʷᵉʳ`, where `w⁶ = 1 + i`.
    pub fn coefficient(&self, power: usize, part: usize) -> Fp {
        Fp(self.0.fp6[power % 2].fp2[power / 2].fp[part])
    }

    pub fn set_coefficient(&mut self, power: usize, part: usize, value: Fp) {
        self.0.fp6[power % 2].fp2[power / 2].fp[part] = value.0;
    }

    pub fn inverse(&self) -> Self {
        let mut out = *self;
        // SAFETY: both arguments are references.
        unsafe { blst_fp12_inverse(&mut out.0, &self.0) };
        out
    }

    /// Raises to the power `pᴺ`.
    pub fn frobenius<const N: usize>(&self) -> Self {
        const { assert!(N >= 1 && N <= 3) };
        let mut out = *self;
        // SAFETY: the pointers are references, and blst has tables for the powers 1 to 3.
        unsafe { blst_fp12_frobenius_map(&mut out.0, &self.0, N) };
        out
    }

    /// After the final exponentiation this is the inverse.
    pub fn conjugate(mut self) -> Self {
        // SAFETY: the pointer comes from a reference.
        unsafe { blst_fp12_conjugate(ptr::from_mut(&mut self.0)) };
        self
    }
}
