//! Double-width products and their reduction modulo `p`: the two routines that take the time.

use std::arch::asm;
use std::arch::x86_64::*;
use std::mem::MaybeUninit;

use super::constants::{FOLDS, QUOTIENTS, RADIX, ROUNDER};
use super::limbs::{Limbs, carry, round, split};

pub type WideLimbs = [__m256d; 16];

/// Runs `step` over an 8 by 8 grid, four columns side by side. Each column is a chain of dependent
/// steps: four hide each other's latency, and their eight sums leave registers for the rest.
macro_rules! grid {
    ($row:ident in $rows:tt, $column:ident $step:block) => {
        unroll!($row in $rows { unroll!($column in [0 1 2 3] $step); });
        unroll!($row in $rows { unroll!($column in [4 5 6 7] $step); });
    };
}

/// An exact sum of limb products, which may reach `2⁹⁹`.
///
/// The code below is unrolled, so the compiler knows which parts are still `None`, and spends no
/// instruction on them. The CPU's dispatch rate is the limit here.
#[derive(Clone, Copy, Default)]
struct Column {
    /// [`ROUNDER`] plus the sum rounded to a multiple of the radix.
    high: Option<__m256d>,
    /// What the rounding left out, and whatever else belongs in this limb.
    low: Option<__m256d>,
}

impl Column {
    /// Adds `limbs[AT] * factor`.
    #[target_feature(enable = "avx2,fma")]
    #[inline]
    fn add_product<const AT: usize, const N: usize>(
        &mut self,
        limbs: &[__m256d; N],
        factor: __m256d,
    ) {
        assert!(AT < N);
        let (new, error);
        // From intrinsics the compiler reorders these steps, spills, and runs at half the speed.
        // SAFETY: reads only `limbs[AT]`, which is aligned and in bounds.
        unsafe {
            asm!(
                "vmovapd     {new}, [{limbs} + 32 * {at}]",
                "vfmadd213pd {new}, {factor}, {old}",                   // old + product, rounded
                "vsubpd      {error}, {old}, {new}",                    // exact
                "vfmadd231pd {error}, {factor}, [{limbs} + 32 * {at}]", // what was lost, exact
                old = in(ymm_reg) self.high.unwrap_or(_mm256_set1_pd(ROUNDER)),
                new = out(ymm_reg) new,
                error = out(ymm_reg) error,
                factor = in(ymm_reg) factor,
                limbs = in(reg) limbs,
                at = const AT,
                options(readonly, nostack, preserves_flags),
            );
        }
        self.high = Some(new);
        self.add(error);
    }

    #[target_feature(enable = "avx2,fma")]
    #[inline]
    fn add(&mut self, mut value: __m256d) {
        if let Some(low) = self.low {
            // The compiler would put off a plain addition to the very end, and spill its operand.
            // SAFETY: touches only registers.
            unsafe {
                asm!(
                    "vaddpd {0}, {0}, {1}",
                    inout(ymm_reg) value,
                    in(ymm_reg) low,
                    options(nomem, nostack, preserves_flags),
                );
            }
        }
        self.low = Some(value);
    }

    #[target_feature(enable = "avx2,fma")]
    #[inline]
    fn limb(&self) -> __m256d {
        self.low.unwrap_or(_mm256_setzero_pd())
    }

    /// What a finished column adds to the next limb.
    #[target_feature(enable = "avx2,fma")]
    #[inline]
    fn overflow(&self) -> __m256d {
        let high = self.high.unwrap_or(_mm256_set1_pd(ROUNDER));
        _mm256_fmsub_pd(
            high,
            _mm256_set1_pd(1.0 / RADIX),
            _mm256_set1_pd(ROUNDER / RADIX),
        )
    }
}

/// Writes every limb of `a * b` to `out`, or with `ADD` adds it to what is there. With `SQUARE`,
/// `a` is `b`, and each pair of limbs is multiplied once.
///
/// # Safety
/// `out` is valid for writes, and with `ADD` for reads.
#[target_feature(enable = "avx2,fma")]
#[inline(never)]
unsafe fn multiply<const SQUARE: bool, const ADD: bool>(out: *mut WideLimbs, a: &Limbs, b: &Limbs) {
    let store = |place: usize, column: &Column| {
        let limb = column.limb();
        // SAFETY: the caller vouches for `out`, and the index is checked.
        unsafe {
            (*out)[place] = if ADD {
                _mm256_add_pd(limb, (*out)[place])
            } else {
                limb
            }
        };
    };
    let mut columns = [Column::default(); 16];
    let mut factor = b[0];
    // Columns `n` and `n + 8` have eight products between them, so they share one of the grid.
    grid!(ROW in [0 1 2 3 4 5 6 7], COLUMN {
        const AT: usize = (COLUMN + 8 - ROW) % 8;
        const PLACE: usize = AT + ROW;
        if COLUMN.is_multiple_of(4) {
            factor = b[ROW];
        }
        if !SQUARE || AT == ROW {
            columns[PLACE].add_product::<AT, 8>(a, factor);
        } else if AT.cmp(&ROW).is_gt() {
            columns[PLACE].add_product::<AT, 8>(a, _mm256_add_pd(factor, factor));
        }
        if AT == 0 || ROW == 7 {
            let overflow = columns[PLACE].overflow();
            columns[PLACE + 1].add(overflow);
            // Only column 8 ends before the one below it.
            if PLACE != 8 {
                store(PLACE, &columns[PLACE]);
            }
        }
    });
    store(8, &columns[8]);
    store(15, &columns[15]);
}

#[target_feature(enable = "avx2,fma")]
#[inline]
pub fn product<const SQUARE: bool>(a: &Limbs, b: &Limbs) -> WideLimbs {
    let mut out = MaybeUninit::uninit();
    // SAFETY: without `ADD`, `multiply` reads nothing from `out` and writes all of it.
    unsafe {
        multiply::<SQUARE, false>(out.as_mut_ptr(), a, b);
        out.assume_init()
    }
}

#[target_feature(enable = "avx2,fma")]
#[inline]
pub fn add_product(sum: &mut WideLimbs, a: &Limbs, b: &Limbs) {
    // SAFETY: the pointer comes from a mutable reference.
    unsafe { multiply::<false, true>(sum, a, b) }
}

/// Reduces limbs that have 14.5 × 2⁴⁷ to spare to a tight element.
///
/// Limbs 9 to 15 are folded onto the low eight by a table. The quotient of the folded value by `p`
/// is linear in the same limbs, so it is estimated beforehand and becomes one more row of the same
/// grid: unlike in Montgomery's method, no row waits for another.
#[target_feature(enable = "avx2,fma")]
#[inline(never)]
pub fn reduce(wide: &WideLimbs) -> Limbs {
    let mut factors: Limbs = wide.as_chunks().0[1];
    carry(&mut factors);
    // The largest term comes last, so that the others are rounded finely.
    let mut quotient = _mm256_mul_pd(wide[7], _mm256_set1_pd(QUOTIENTS[0]));
    for step in 0..8 {
        let place = 7 - step;
        quotient = _mm256_fmadd_pd(
            factors[place],
            _mm256_set1_pd(QUOTIENTS[place + 1]),
            quotient,
        );
    }
    factors[0] = round(quotient);

    // SAFETY: `FOLDS` is 64 aligned groups of four `f64`s.
    let folds = unsafe { &*std::ptr::from_ref(&FOLDS.0).cast::<[__m256d; 64]>() };
    let (mut columns, mut low) = ([Column::default(); 9], [_mm256_setzero_pd(); 8]);
    grid!(ROW in [7 6 5 4 3 2 1 0], COLUMN {
        columns[COLUMN].add_product::<{ 8 * ROW + COLUMN }, 64>(folds, factors[ROW]);
        if ROW == 0 {
            low[COLUMN] = _mm256_add_pd(columns[COLUMN].limb(), wide[COLUMN]);
            let overflow = columns[COLUMN].overflow();
            columns[COLUMN + 1].add(overflow);
        }
    });
    // The result is far below 2³⁸³, so everything from 2³⁸⁴ up cancels, limb 8 included.
    low[7] = split(low[7]).0;
    carry(&mut low);
    low
}
