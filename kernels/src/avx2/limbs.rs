//! Everything but products: carries, small linear combinations, masks and lane moves.
//!
//! Loops over limbs use indices: iterator adapters lack the target features, are inlined too late
//! to be unrolled, and make these routines three times slower.

use std::arch::x86_64::*;

use super::Avx2;
use super::constants::{MODULUS, QUOTIENTS, RADIX, ROUNDER};
use crate::lanes::{Bits, Field, Shuffle};

pub type Limbs = [__m256d; 8];

/// Limb `i` of lane `j` is at `[i][j]`.
#[inline]
pub fn lanes(limbs: &Limbs) -> &[[f64; 4]; 8] {
    // SAFETY: a vector is four `f64`s, and any bits are valid in both.
    unsafe { &*std::ptr::from_ref(limbs).cast() }
}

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
    for step in 1..N {
        let place = N - step;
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
    for place in 0..8 {
        limbs[place] = _mm256_fnmadd_pd(quotient, _mm256_set1_pd(MODULUS[place]), limbs[place]);
    }
    carry(&mut limbs);
    limbs
}

#[target_feature(enable = "avx2,fma")]
pub fn linear<const N: usize>(terms: &[(f64, &Limbs); N]) -> Limbs {
    // Adding to negative zero changes nothing, so the compiler drops the first addition.
    let mut sum = [_mm256_set1_pd(-0.0); 8];
    for at in 0..N {
        let (by, term) = terms[at];
        for place in 0..8 {
            sum[place] = _mm256_fmadd_pd(term[place], _mm256_set1_pd(by), sum[place]);
        }
    }
    tighten(sum)
}

#[target_feature(enable = "avx2,fma")]
pub fn mix<'a, const N: usize>(terms: impl Fn() -> [(&'a Avx2, Shuffle); N]) -> Limbs {
    let terms = terms();
    let (mut sum, mut totals) = ([_mm256_set1_pd(-0.0); 8], [0; 4]);
    const { assert!(N <= 4) };
    unroll!(AT in [0 1 2 3] {
        if let Some(&(Avx2(term), Shuffle { from: [a, b, c, d], by })) = terms.get(AT) {
            let factors = _mm256_setr_pd(by[0].into(), by[1].into(), by[2].into(), by[3].into());
            for place in 0..8 {
                let lane = |from: u8| lanes(term)[place][usize::from(from % 4)];
                let moved = match [a, b, c, d] {
                    [1, 0, 3, 2] => _mm256_permute_pd::<0b0101>(term[place]),
                    [0, 0, 2, 2] => _mm256_permute_pd::<0b0000>(term[place]),
                    [1, 1, 3, 3] => _mm256_permute_pd::<0b1111>(term[place]),
                    _ => _mm256_setr_pd(lane(a), lane(b), lane(c), lane(d)),
                };
                sum[place] = _mm256_fmadd_pd(moved, factors, sum[place]);
            }
            for lane in 0..4 {
                totals[lane] += u32::from(by[lane].unsigned_abs());
            }
        }
    });
    let largest = totals[0].max(totals[1]).max(totals[2]).max(totals[3]);
    assert!(largest <= Avx2::MAX_COEFFICIENTS);
    // Lanes that are only moved, negated or cleared are tight already.
    if largest > 1 { tighten(sum) } else { sum }
}

/// A tight value is below `p` and its limbs are below the radix, so zero has only zero limbs.
#[target_feature(enable = "avx2,fma")]
pub fn zeros(limbs: &Limbs) -> Bits {
    let mut bits = _mm256_setzero_pd();
    for place in 0..8 {
        bits = _mm256_or_pd(bits, limbs[place]);
    }
    _mm256_movemask_pd(_mm256_cmp_pd::<_CMP_EQ_OQ>(bits, _mm256_setzero_pd())) as Bits
}

#[target_feature(enable = "avx2,fma")]
pub fn replace(limbs: &mut Limbs, lanes: Bits, with: &Limbs) {
    let to_sign = _mm256_setr_epi64x(63, 62, 61, 60);
    let chosen = _mm256_castsi256_pd(_mm256_sllv_epi64(_mm256_set1_epi64x(lanes.into()), to_sign));
    for place in 0..8 {
        limbs[place] = _mm256_blendv_pd(limbs[place], with[place], chosen);
    }
}

#[target_feature(enable = "avx2,fma")]
pub fn transpose([a, b, c, d]: [&[f64; 8]; 4]) -> Limbs {
    let mut limbs = [_mm256_setzero_pd(); 8];
    for place in 0..8 {
        limbs[place] = _mm256_setr_pd(a[place], b[place], c[place], d[place]);
    }
    limbs
}
