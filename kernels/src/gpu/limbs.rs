//! Field elements as the device holds them: 30 signed limbs of 13 bits, two to a word.

use std::array;

use crate::curve::{P, Words, subtract};

pub const LIMBS: usize = 30;
pub const LIMB_BITS: usize = 13;

/// The device moves 16 bytes at a time.
pub type Quad = [u32; 4];
pub const QUADS: usize = 4;

/// One element. The last word is padding.
pub type Packed = [Quad; QUADS];

/// The limbs of an integer, from 0 to 2¹³ - 1.
fn limb(integer: &Words, index: usize) -> u32 {
    let (word, shift) = (index * LIMB_BITS / 64, index * LIMB_BITS % 64);
    let at = |word: usize| u128::from(integer.get(word).copied().unwrap_or(0));
    ((at(word) | at(word + 1) << 64) >> shift) as u32 & ((1 << LIMB_BITS) - 1)
}

pub fn pack(integer: &Words) -> Packed {
    let word = |at: usize| limb(integer, 2 * at) | limb(integer, 2 * at + 1) << 16;
    array::from_fn(|quad| array::from_fn(|at| word(4 * quad + at)))
}

/// The residue, if the element lies between `-p` and `p`, as every true result does.
pub fn unpack(packed: &Packed) -> Option<Words> {
    const MINUS_P: Words = subtract(&[0; 6], &P).0;
    let mut integer = Words::default();
    let (mut pending, mut bits, mut filled) = (0i128, 0, 0);
    let words = packed.as_flattened().iter();
    let limbs = words.flat_map(|&word| [word as i16, (word >> 16) as i16]);
    for limb in limbs.take(LIMBS) {
        pending += i128::from(limb) << bits;
        bits += LIMB_BITS;
        if bits >= 64 {
            integer[filled] = pending as u64;
            (pending, bits, filled) = (pending >> 64, bits - 64, filled + 1);
        }
    }
    match (pending, subtract(&integer, &MINUS_P)) {
        (0, _) if subtract(&integer, &P).1 => Some(integer),
        (-1, (plus_p, false)) => Some(plus_p),
        _ => None,
    }
}

/// The limbs of `p`, from -2¹² to 2¹² - 1.
pub fn balanced_modulus() -> [i32; LIMBS] {
    let mut carry = 0;
    array::from_fn(|index| {
        let sum = limb(&P, index) as i32 + carry;
        carry = (sum + (1 << (LIMB_BITS - 1))) >> LIMB_BITS;
        sum - (carry << LIMB_BITS)
    })
}
