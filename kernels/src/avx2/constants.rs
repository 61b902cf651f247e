//! The tables of the reduction, worked out from the modulus while compiling.

use super::single::Single;
use crate::curve::{P, Words, subtract};

/// The value of one step in limb position.
pub const RADIX: f64 = (1u64 << 48) as f64;

/// Doubles next to this are [`RADIX`] apart, so adding it rounds to a whole carry. That holds
/// while what is added stays within `2⁹⁹`.
pub const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64 * RADIX;

/// The limbs of `p`.
pub const MODULUS: [f64; 8] = Single::from_signed(&P).0;

/// `2^(48k) / p` for the limbs `k` from 7 to 15. From 9 on, less the nearest integer.
pub const QUOTIENTS: [f64; 9] = {
    let mut quotients = [0.0; 9];
    let mut k = 7;
    while k < 16 {
        // The low 128 bits of the quotient, shifted by 128, are the fraction as a signed number.
        let shift = if k < 9 { 120 } else { 128 };
        let (bits, _) = divide_power_of_two(48 * k + shift);
        quotients[k - 7] = bits as i128 as f64 / (1u128 << (shift - 1)) as f64 / 2.0;
        k += 1;
    }
    quotients
};

/// What limbs 8 to 15 of a product are folded onto the low eight with, each limb four times over.
/// Row 0 is `-p`, and is multiplied by the quotient. Row `k` is `2^(48(8 + k)) mod p`, centred.
pub static FOLDS: Folds = {
    let mut folds = [[[0.0; 4]; 8]; 8];
    let mut row = 0;
    while row < 8 {
        let limbs = if row == 0 {
            Single::from_signed(&subtract(&[0; 6], &P).0)
        } else {
            Single::from_integer(&divide_power_of_two(48 * (8 + row)).1)
        };
        let mut limb = 0;
        while limb < 8 {
            folds[row][limb] = [limbs.0[limb]; 4];
            limb += 1;
        }
        row += 1;
    }
    Folds(folds)
};

#[repr(align(32))]
pub struct Folds(pub [[[f64; 4]; 8]; 8]);

/// Long division of `2^exponent` by `p`: the quotient's low 128 bits, and the remainder.
const fn divide_power_of_two(exponent: usize) -> (u128, Words) {
    let (mut quotient, mut remainder) = (0, [1, 0, 0, 0, 0, 0]);
    let mut step = 0;
    while step < exponent {
        let doubled = subtract(&remainder, &subtract(&[0; 6], &remainder).0).0;
        let (reduced, borrow) = subtract(&doubled, &P);
        remainder = if borrow { doubled } else { reduced };
        quotient = quotient << 1 | !borrow as u128;
        step += 1;
    }
    (quotient, remainder)
}
