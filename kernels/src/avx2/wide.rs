//! Sums of products that share a reduction, with carries wherever a limb could stop being exact.
//!
//! Bounds are in *units* of `2⁴⁷`. They depend only on the number of terms, so the compiler works
//! them out and leaves just the carries that are due.

use std::arch::x86_64::*;

use super::Avx2;
use super::limbs::{self, Limbs};
use super::products::{WideLimbs, add_product, product, reduce};
use crate::lanes::Fp2;

/// An `f64` holds every integer up to here.
const EXACT: f32 = 64.0;
const CARRIED: f32 = 1.01;
/// A product of tight elements adds 8 low halves and the high halves of 7 limb products.
const TIGHT_PRODUCT: f32 = 11.51;
/// With limbs twice as large on both sides, the high halves are four times as large.
const LOOSE_PRODUCT: f32 = 22.01;
/// The reduction adds 8 low halves, and high halves that its table keeps below 6.5 units.
pub(super) const REDUCTION: f32 = 14.5;

#[target_feature(enable = "avx2,fma")]
#[inline(never)]
fn carry(limbs: &mut WideLimbs) {
    limbs::carry(limbs);
}

/// Carries `limbs` if their bound `units` is above `limit`.
#[target_feature(enable = "avx2,fma")]
#[inline]
fn keep_within(limit: f32, limbs: &mut WideLimbs, units: &mut f32) {
    if *units > limit {
        carry(limbs);
        *units = CARRIED;
    }
}

/// `a + sign * b` without carries: fit only for a [`LOOSE_PRODUCT`].
#[target_feature(enable = "avx2,fma")]
#[inline]
fn loose(a: &Limbs, sign: f64, b: &Limbs) -> Limbs {
    let mut sum = *a;
    for place in 0..8 {
        sum[place] = _mm256_fmadd_pd(b[place], _mm256_set1_pd(sign), a[place]);
    }
    sum
}

#[target_feature(enable = "avx2,fma")]
pub fn dot<const N: usize>(terms: &[(&Avx2, &Avx2); N]) -> Avx2 {
    let (mut sum, mut units) = (
        product::<false>(&terms[0].0.0, &terms[0].1.0),
        TIGHT_PRODUCT,
    );
    for at in 1..N {
        let (a, b) = terms[at];
        keep_within(EXACT - TIGHT_PRODUCT, &mut sum, &mut units);
        add_product(&mut sum, &a.0, &b.0);
        units += TIGHT_PRODUCT;
    }
    keep_within(EXACT - REDUCTION, &mut sum, &mut units);
    Avx2(reduce(&sum))
}

#[target_feature(enable = "avx2,fma")]
pub fn square(a: &Avx2) -> Avx2 {
    Avx2(reduce(&product::<true>(&a.0, &a.0)))
}

/// Taking turns, each routine starts while the end of the other is still in flight.
#[target_feature(enable = "avx2,fma")]
pub fn square_both([a, b]: &mut [Avx2; 2]) {
    let (first, second) = (product::<true>(&a.0, &a.0), product::<true>(&b.0, &b.0));
    a.0 = reduce(&first);
    b.0 = reduce(&second);
}

/// Karatsuba's three products for each term, and two reductions for all.
#[target_feature(enable = "avx2,fma")]
pub fn complex_dot<const N: usize>(terms: &[(&Fp2<Avx2>, &Fp2<Avx2>); N]) -> Fp2<Avx2> {
    let parts_sum = |value: &Fp2<Avx2>| loose(&value.re.0, 1.0, &value.im.0);
    let (a, b) = terms[0];
    let mut sums = product::<false>(&parts_sum(a), &parts_sum(b));
    let mut reals = product::<false>(&a.re.0, &b.re.0);
    let mut imaginaries = product::<false>(&a.im.0, &b.im.0);
    let (mut sum_units, mut part_units) = (LOOSE_PRODUCT, TIGHT_PRODUCT);
    for at in 1..N {
        let (a, b) = terms[at];
        keep_within(EXACT - LOOSE_PRODUCT, &mut sums, &mut sum_units);
        add_product(&mut sums, &parts_sum(a), &parts_sum(b));
        sum_units += LOOSE_PRODUCT;

        keep_within(EXACT - TIGHT_PRODUCT, &mut reals, &mut { part_units });
        keep_within(EXACT - TIGHT_PRODUCT, &mut imaginaries, &mut part_units);
        add_product(&mut reals, &a.re.0, &b.re.0);
        add_product(&mut imaginaries, &a.im.0, &b.im.0);
        part_units += TIGHT_PRODUCT;
    }

    // Both results are reduced with both parts in them, and one with the sums as well.
    let (room, mut real_units, mut imaginary_units) = (EXACT - REDUCTION, part_units, part_units);
    keep_within(
        room - CARRIED - imaginary_units,
        &mut reals,
        &mut real_units,
    );
    keep_within(
        room - CARRIED - real_units,
        &mut imaginaries,
        &mut imaginary_units,
    );
    keep_within(
        room - real_units - imaginary_units,
        &mut sums,
        &mut sum_units,
    );
    for place in 0..16 {
        sums[place] = _mm256_sub_pd(sums[place], _mm256_add_pd(reals[place], imaginaries[place]));
        reals[place] = _mm256_sub_pd(reals[place], imaginaries[place]);
    }
    Fp2 {
        re: Avx2(reduce(&reals)),
        im: Avx2(reduce(&sums)),
    }
}

#[target_feature(enable = "avx2,fma")]
pub fn complex_square(
    Fp2 {
        re: Avx2(re),
        im: Avx2(im),
    }: &Fp2<Avx2>,
) -> Fp2<Avx2> {
    let (sum, difference, twice) = (loose(re, 1.0, im), loose(re, -1.0, im), loose(re, 1.0, re));
    let (real, imaginary) = (
        product::<false>(&sum, &difference),
        product::<false>(&twice, im),
    );
    Fp2 {
        re: Avx2(reduce(&real)),
        im: Avx2(reduce(&imaginary)),
    }
}
