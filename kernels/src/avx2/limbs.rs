//! Everything but products: carries, small linear combinations, masks and lane moves.

use std::arch::x86_64::*;

use super::constants::{MODULUS, QUOTIENTS, RADIX, ROUNDER};
use crate::lanes::{Mask, Shuffle};

pub type Limbs = [__m256d; 8];

/// Splits a limb into a remainder of at most `2⁴⁷` and a multiple of the radix.
#[target_feature(enable = "avx2,fma")]
#[inline]
pub fn split(limb: __m256d) -> (__m256d, __m256d) {
    let rounder = _mm256_set1_pd(ROUNDER);
    let high = _mm256_sub_pd(_mm256_add_pd(limb, rounder), rounder);
    (_mm256_sub_pd(limb, high), high)
}

/// Takes limbs of at most `2⁵³` to at most `2⁴⁷ + 32`, except the top one, which only grows by
/// its carry. All carries move at once, so none waits for another.
#[target_feature(enable = "avx2,fma")]
#[inline]
pub fn carry<const N: usize>(limbs: &mut [__m256d; N]) {
    for place in (1..N).rev() {
        let (low, high) = split(limbs[place - 1]);
        limbs[place] = _mm256_fmadd_pd(high, _mm256_set1_pd(1.0 / RADIX), limbs[place]);
        limbs[place - 1] = low;
    }
}

#[target_feature(enable = "avx2,fma")]
#[inline]
pub fn round(value: __m256d) -> __m256d {
    _mm256_round_pd::<{ _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC }>(value)
}

/// Tightens a sum of up to 30 tight elements. The multiple of `p` taken off is at most 29, so no
/// limb passes `60 * 2⁴⁷`. The value ends within `0.51 p`.
#[target_feature(enable = "avx2,fma")]
#[inline]
fn tighten(mut limbs: Limbs) -> Limbs {
    let quotient = round(_mm256_mul_pd(limbs[7], _mm256_set1_pd(QUOTIENTS[0])));
    for (limb, modulus) in limbs.iter_mut().zip(MODULUS) {
        *limb = _mm256_fnmadd_pd(quotient, _mm256_set1_pd(modulus), *limb);
    }
    carry(&mut limbs);
    limbs
}

#[target_feature(enable = "avx2,fma")]
pub fn linear<const N: usize>(terms: &[(f64, &Limbs); N]) -> Limbs {
    // Adding to negative zero changes nothing, so the compiler drops the first addition.
    let mut sum = [_mm256_set1_pd(-0.0); 8];
    for &(by, term) in terms {
        for (sum, &limb) in sum.iter_mut().zip(term) {
            *sum = _mm256_fmadd_pd(limb, _mm256_set1_pd(by), *sum);
        }
    }
    tighten(sum)
}

/// Lanes that are only moved, negated or cleared are tight already.
#[target_feature(enable = "avx2,fma")]
pub fn mix<const N: usize, const TIGHTEN: bool>(terms: &[(&Limbs, &Shuffle); N]) -> Limbs {
    let mut sum = [_mm256_set1_pd(-0.0); 8];
    for (term, how) in terms {
        let from = _mm256_cvtepu8_epi64(_mm_cvtsi32_si128(i32::from_le_bytes(how.from)));
        // The permutation moves 32-bit halves: lane `n` is halves `2n` and `2n + 1`.
        let halves = _mm256_or_si256(_mm256_slli_epi64::<1>(from), _mm256_slli_epi64::<33>(from));
        let halves = _mm256_or_si256(halves, _mm256_set1_epi64x(1 << 32));
        let by = _mm_cvtsi32_si128(i32::from_le_bytes(how.by.map(i8::cast_unsigned)));
        let by = _mm256_cvtepi32_pd(_mm_cvtepi8_epi32(by));
        for (sum, &limb) in sum.iter_mut().zip(*term) {
            let moved = _mm256_castps_pd(_mm256_permutevar8x32_ps(_mm256_castpd_ps(limb), halves));
            *sum = _mm256_fmadd_pd(moved, by, *sum);
        }
    }
    if TIGHTEN { tighten(sum) } else { sum }
}

/// A tight value is below `p` and its limbs are below the radix, so zero has only zero limbs.
#[target_feature(enable = "avx2,fma")]
pub fn zeros(limbs: &Limbs) -> Mask {
    let mut bits = _mm256_setzero_pd();
    for &limb in limbs {
        bits = _mm256_or_pd(bits, limb);
    }
    _mm256_movemask_pd(_mm256_cmp_pd::<_CMP_EQ_OQ>(bits, _mm256_setzero_pd())) as Mask
}

#[target_feature(enable = "avx2,fma")]
pub fn replace(limbs: &mut Limbs, lanes: Mask, with: &Limbs) {
    let to_sign = _mm256_setr_epi64x(63, 62, 61, 60);
    let chosen = _mm256_castsi256_pd(_mm256_sllv_epi64(_mm256_set1_epi64x(lanes.into()), to_sign));
    for (limb, &other) in limbs.iter_mut().zip(with) {
        *limb = _mm256_blendv_pd(*limb, other, chosen);
    }
}

#[target_feature(enable = "avx2,fma")]
pub fn transpose([a, b, c, d]: [&[f64; 8]; 4]) -> Limbs {
    let mut limbs = [_mm256_setzero_pd(); 8];
    for (place, limb) in limbs.iter_mut().enumerate() {
        *limb = _mm256_setr_pd(a[place], b[place], c[place], d[place]);
    }
    limbs
}
