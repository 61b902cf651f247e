//! The curve's formulas with one item in each lane, written once over the [`Lanes`] trait.
//!
//! All inputs are public, so nothing here hides its timing. Every formula is complete: infinity,
//! and equal or opposite points, may turn up in any lane.

// Without SIMD only the GPU's tapes use this module, and they need a part of it.
#![cfg_attr(not(target_arch = "x86_64"), allow(dead_code, unused_imports))]

pub mod affine;
mod affine_lines;
mod backend;
pub mod coordinate;
pub mod decode;
mod duo;
mod field;
mod fp;
mod fp2;
pub mod hash;
pub mod jacobian;
pub mod lines;
pub mod miller;
pub mod multi_scalar;
mod packed;
mod sums;

use std::hint::black_box;

use crate::probes::{Probe, probe};

pub use backend::InLanes;
pub use field::{Bits, Field, Lanes, Mask, Quad, Shuffle, Simd, Vector};
pub use fp::inverse_by_blst;
pub use fp2::Fp2;

/// The magnitude of the curve's parameter `z`, which is negative.
const Z: u64 = 0xd201_0000_0001_0000;

/// The bits of [`Z`] below its leading one, from the top.
fn z_bits() -> impl Iterator<Item = bool> {
    (0..Z.ilog2()).rev().map(|bit| Z >> bit & 1 == 1)
}

/// The field operations, for benchmarks.
pub fn field_probes<L: Simd>() -> [Probe; 4] {
    let a = fp::inverse_roots(&[fp::small::<L>(7)])[0];
    let pair = Fp2 {
        re: a,
        im: a.square(),
    };
    [
        probe("fp_multiply", L::WIDTH, move || {
            a.times(black_box(&pair.im))
        }),
        probe("fp_square", L::WIDTH, move || black_box(&a).square()),
        probe("fp2_multiply", L::WIDTH, move || {
            pair.times(black_box(&pair))
        }),
        probe("fp2_square", L::WIDTH, move || black_box(&pair).square()),
    ]
}
