//! Double-width products, and their reduction modulo `p`.
//!
//! Bounds here are in *units* of `2⁴⁷`. An `f64` holds integers exactly up to 64 units.

use std::arch::asm;
use std::arch::x86_64::*;

use super::Avx2;
use super::constants::{FOLDS, QUOTIENTS, RADIX, ROUNDER};
use super::limbs::{Limbs, carry, round, split};
use crate::lanes::Fp2;

const EXACT: u32 = 64;
/// A product of tight elements adds 8 low halves and the high halves of 7 limb products.
const TIGHT_PRODUCT: u32 = 12;
/// With limbs twice as large on both sides, the high halves are four times as large.
const LOOSE_PRODUCT: u32 = 23;
/// The reduction adds 8 low halves, and high halves that [`FOLDS`] keeps below 7 units.
pub(super) const REDUCTION: u32 = 15;

/// Repeats a block with a constant, which an assembly operand can use.
macro_rules! unroll {
    ($name:ident in [$($value:literal)*] $body:block) => {
        $({ const $name: usize = $value; $body })*
    };
}

/// Runs `step` over an 8 by 8 grid, four columns side by side. Each column is a chain of dependent
/// steps: four hide each other's latency, and their eight sums leave registers for the rest.
macro_rules! grid {
    ($row:ident in $rows:tt, $column:ident $step:block) => {
        unroll!($row in $rows { unroll!($column in [0 1 2 3] $step); });
        unroll!($row in $rows { unroll!($column in [4 5 6 7] $step); });
    };
}

/// An exact sum of limb products, which may reach `2⁹⁹`.
#[derive(Clone, Copy)]
struct Column {
    /// [`ROUNDER`] plus the sum rounded to a multiple of the radix.
    high: __m256d,
    /// What the rounding left out.
    low: __m256d,
}

impl Column {
    #[target_feature(enable = "avx2,fma")]
    #[inline]
    fn new() -> Self {
        Self {
            high: _mm256_set1_pd(ROUNDER),
            low: _mm256_set1_pd(-0.0),
        }
    }

    /// Adds `limbs[AT] * factor`.
    #[target_feature(enable = "avx2,fma")]
    #[inline]
    fn add<const AT: usize, const N: usize>(&mut self, limbs: &[__m256d; N], factor: __m256d) {
        assert!(AT < N);
        let left_out;
        // From intrinsics the compiler keeps the limbs in registers, spills, and runs at half speed.
        // SAFETY: reads only `limbs[AT]`, which is aligned and in bounds.
        unsafe {
            asm!(
                "vmovapd     {new}, [{limbs} + 32 * {at}]",
                "vfmadd213pd {new}, {factor}, {old}",                 // new = old + product, rounded
                "vsubpd      {old}, {old}, {new}",                    // exact
                "vfmadd231pd {old}, {factor}, [{limbs} + 32 * {at}]", // old + product - new, exact
                old = inout(ymm_reg) self.high => left_out,
                new = out(ymm_reg) self.high,
                factor = in(ymm_reg) factor,
                limbs = in(reg) limbs,
                at = const AT,
                options(readonly, nostack, preserves_flags),
            );
        }
        self.low = _mm256_add_pd(self.low, left_out);
    }

    /// Adds the sum to the limb at `place` and, if there is one, the next.
    #[target_feature(enable = "avx2,fma")]
    #[inline]
    fn spill<const N: usize>(self, limbs: &mut [__m256d; N], place: usize) {
        limbs[place] = _mm256_add_pd(limbs[place], self.low);
        if let Some(next) = limbs.get_mut(place + 1) {
            let high = _mm256_fmsub_pd(
                self.high,
                _mm256_set1_pd(1.0 / RADIX),
                _mm256_set1_pd(ROUNDER / RADIX),
            );
            *next = _mm256_add_pd(*next, high);
        }
    }
}

/// Adds `a * b` to `sum`. With `SQUARE`, `a` is `b`, and each pair of limbs is multiplied once.
#[target_feature(enable = "avx2,fma")]
#[inline(never)]
fn multiply<const SQUARE: bool>(sum: &mut [__m256d; 16], a: &Limbs, b: &Limbs) {
    let mut columns = [Column::new(); 15];
    // Columns `n` and `n + 8` have eight products between them, so they share a column of the grid.
    grid!(ROW in [0 1 2 3 4 5 6 7], COLUMN {
        const AT: usize = (COLUMN + 8 - ROW) % 8;
        if !SQUARE || AT == ROW {
            columns[AT + ROW].add::<AT, 8>(a, b[ROW]);
        } else if AT > ROW {
            columns[AT + ROW].add::<AT, 8>(a, _mm256_add_pd(b[ROW], b[ROW]));
        }
        if AT == 0 || ROW == 7 {
            columns[AT + ROW].spill(sum, AT + ROW);
        }
    });
}

/// Reduces limbs that have [`REDUCTION`] units to spare to a tight element.
///
/// Limbs 9 to 15 are folded onto the low eight by a table. The quotient of the folded value by `p`
/// is linear in the same limbs, so it is estimated beforehand and becomes one more row of the same
/// grid: unlike in Montgomery's method, no row waits for another.
#[target_feature(enable = "avx2,fma")]
#[inline(never)]
fn reduce(wide: &[__m256d; 16]) -> Limbs {
    let (halves, _) = wide.as_chunks::<8>();
    let (mut low, mut factors) = (halves[0], halves[1]);
    carry(&mut factors);

    // The largest term comes last, so that the others are rounded finely.
    let mut quotient = _mm256_mul_pd(low[7], _mm256_set1_pd(QUOTIENTS[0]));
    for place in (0..8).rev() {
        quotient = _mm256_fmadd_pd(
            factors[place],
            _mm256_set1_pd(QUOTIENTS[place + 1]),
            quotient,
        );
    }
    factors[0] = round(quotient);

    // SAFETY: `FOLDS` is 64 aligned groups of four `f64`s.
    let folds = unsafe { &*std::ptr::from_ref(&FOLDS.0).cast::<[__m256d; 64]>() };
    let mut columns = [Column::new(); 8];
    grid!(ROW in [7 6 5 4 3 2 1 0], COLUMN {
        columns[COLUMN].add::<{ 8 * ROW + COLUMN }, 64>(folds, factors[ROW]);
        if ROW == 0 {
            columns[COLUMN].spill(&mut low, COLUMN);
        }
    });
    // The result is far below 2³⁸³, so everything from 2³⁸⁴ up cancels, limb 8 included.
    low[7] = split(low[7]).0;
    carry(&mut low);
    low
}

/// A sum of products that carries whenever its limbs could stop being exact.
struct Wide {
    limbs: [__m256d; 16],
    units: u32,
}

impl Wide {
    #[target_feature(enable = "avx2,fma")]
    #[inline]
    fn new() -> Self {
        Self {
            limbs: [_mm256_setzero_pd(); 16],
            units: 0,
        }
    }

    #[target_feature(enable = "avx2,fma")]
    #[inline]
    fn make_room(&mut self, units: u32) {
        if self.units + units > EXACT {
            carry(&mut self.limbs);
            self.units = 2;
        }
    }

    #[target_feature(enable = "avx2,fma")]
    #[inline]
    fn add_product(&mut self, a: &Limbs, b: &Limbs, units: u32) {
        self.make_room(units);
        multiply::<false>(&mut self.limbs, a, b);
        self.units += units;
    }

    /// `other` is at most half full.
    #[target_feature(enable = "avx2,fma")]
    #[inline]
    fn subtract(&mut self, other: &Self) {
        self.make_room(other.units);
        for (limb, &other) in self.limbs.iter_mut().zip(&other.limbs) {
            *limb = _mm256_sub_pd(*limb, other);
        }
        self.units += other.units;
    }

    #[target_feature(enable = "avx2,fma")]
    #[inline]
    fn reduce(&mut self) -> Limbs {
        self.make_room(REDUCTION);
        reduce(&self.limbs)
    }
}

/// `a + sign * b` without carries: fit only for a [`LOOSE_PRODUCT`].
#[target_feature(enable = "avx2,fma")]
#[inline]
fn loose(a: &Limbs, sign: f64, b: &Limbs) -> Limbs {
    let mut sum = *a;
    for (limb, &b) in sum.iter_mut().zip(b) {
        *limb = _mm256_fmadd_pd(b, _mm256_set1_pd(sign), *limb);
    }
    sum
}

#[target_feature(enable = "avx2,fma")]
pub fn dot<'a>(terms: impl Iterator<Item = (&'a Limbs, &'a Limbs)>) -> Limbs {
    let mut sum = Wide::new();
    for (a, b) in terms {
        sum.add_product(a, b, TIGHT_PRODUCT);
    }
    sum.reduce()
}

#[target_feature(enable = "avx2,fma")]
pub fn square(a: &Limbs) -> Limbs {
    let mut sum = Wide::new();
    multiply::<true>(&mut sum.limbs, a, a);
    reduce(&sum.limbs)
}

/// Karatsuba's three products for each term, and two reductions for all.
#[target_feature(enable = "avx2,fma")]
pub fn complex_dot<'a>(terms: impl Iterator<Item = ([&'a Limbs; 2], [&'a Limbs; 2])>) -> Fp2<Avx2> {
    let (mut reals, mut imaginaries, mut sums) = (Wide::new(), Wide::new(), Wide::new());
    for ([a_re, a_im], [b_re, b_im]) in terms {
        reals.add_product(a_re, b_re, TIGHT_PRODUCT);
        imaginaries.add_product(a_im, b_im, TIGHT_PRODUCT);
        sums.add_product(
            &loose(a_re, 1.0, a_im),
            &loose(b_re, 1.0, b_im),
            LOOSE_PRODUCT,
        );
    }
    reals.make_room(EXACT / 2);
    imaginaries.make_room(EXACT / 2);
    sums.subtract(&reals);
    sums.subtract(&imaginaries);
    reals.subtract(&imaginaries);
    Fp2 {
        re: Avx2(reals.reduce()),
        im: Avx2(sums.reduce()),
    }
}

#[target_feature(enable = "avx2,fma")]
pub fn complex_square(re: &Limbs, im: &Limbs) -> Fp2<Avx2> {
    let (mut real, mut imaginary) = (Wide::new(), Wide::new());
    real.add_product(&loose(re, 1.0, im), &loose(re, -1.0, im), LOOSE_PRODUCT);
    imaginary.add_product(&loose(re, 1.0, re), im, LOOSE_PRODUCT);
    Fp2 {
        re: Avx2(real.reduce()),
        im: Avx2(imaginary.reduce()),
    }
}
