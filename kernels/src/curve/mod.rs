//! Safe wrappers of blst's single values. Back ends exchange data in these types.
//!
//! Every `unsafe` block here calls blst, whose functions read and write only through the pointers
//! given, allow outputs to alias inputs, and keep no pointer.
#![allow(unsafe_code)]

mod field;
mod gt;
mod hash;
mod point;
mod scalar;

pub use field::{BETA, BETA_SQUARED, Fp, HALF_P, P, Words, subtract, words};
pub use gt::{Gt, Pair};
pub use hash::{Dst, schnorr_challenge};
pub use point::{G1, G2, Point, bit_length, compressed_key};
pub use scalar::Scalar;
