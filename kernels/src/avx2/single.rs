//! One lane's element, and its conversion from and to an integer.

use crate::curve::{HALF_P, P, Words, subtract};

/// The limbs of one tight element, least significant first.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(32))]
pub struct Single(pub(super) [f64; 8]);

impl Single {
    /// Takes an integer below `p` to the residue nearest zero.
    pub const fn from_integer(integer: &Words) -> Self {
        let (_, above_half) = subtract(&HALF_P, integer);
        Self::from_signed(&subtract(integer, if above_half { &P } else { &[0; 6] }).0)
    }

    /// Cuts a two's-complement integer into limbs of at most `2⁴⁷` in magnitude.
    pub(super) const fn from_signed(integer: &Words) -> Self {
        let mut limbs = [0.0; 8];
        let (mut limb, mut carry) = (0, 0);
        while limb < 8 {
            let (word, shift) = (48 * limb / 64, 48 * limb % 64);
            let mut bits = integer[word] >> shift;
            if shift > 16 {
                bits |= integer[word + 1] << (64 - shift);
            }
            let signed = (bits << 16) as i64 >> 16;
            limbs[limb] = (signed + carry) as f64;
            carry = (signed < 0) as i64;
            limb += 1;
        }
        Self(limbs)
    }

    /// The residue from 0 to `p - 1`.
    pub fn to_integer(self) -> Words {
        let mut integer = [0; 6];
        let mut carry = 0;
        for (limb, &value) in self.0.iter().enumerate() {
            let total = value as i64 + carry;
            carry = total >> 48;
            let bits = total as u64 & ((1 << 48) - 1);
            let (word, shift) = (48 * limb / 64, 48 * limb % 64);
            integer[word] |= bits << shift;
            if shift > 16 {
                integer[word + 1] |= bits >> (64 - shift);
            }
        }
        const MINUS_P: Words = subtract(&[0; 6], &P).0;
        if carry < 0 {
            subtract(&integer, &MINUS_P).0
        } else {
            integer
        }
    }
}
