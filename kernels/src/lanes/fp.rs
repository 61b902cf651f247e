//! Fp beyond the primitives: conversion, powers and inversion.

use super::{Lanes, Mask, Simd};
use crate::curve::{Fp, Words, words};

const MAX_WIDTH: usize = 16;

/// blst's Montgomery factor `2³⁸⁴ mod p`, and its inverse.
const R: Words = words(
    "15f65ec3fa80e4935c071a97a256ec6d77ce5853705257455f48985753c758baebf4000bc40c0002760900000002fffd",
);
const R_INVERSE: Words = words(
    "14fec701e8fb0ce9ed5e64273c4f538b1797ab1458a88de9343ea97914956dc87fe11274d898fafbf4d38259380b4820",
);

/// `(p - 3) / 4`.
const INVERSE_ROOT_EXPONENT: Words = words(
    "680447a8e5ff9a692c6e9ed90d2eb35d91dd2e13ce144afd9cc34a83dac3d8907aaffffac54ffffee7fbfffffffeaaa",
);

pub fn small<L: Lanes>(integer: u64) -> L {
    L::constant(&[integer, 0, 0, 0, 0, 0])
}

/// Loads integers below `p`. Lanes left over hold zero.
pub fn from_integers<'a, L: Simd>(integers: impl Iterator<Item = &'a Words>) -> L {
    let mut singles = [L::Single::default(); MAX_WIDTH];
    singles
        .iter_mut()
        .zip(integers)
        .for_each(|(single, integer)| *single = L::from_integer(integer));
    L::gather(|lane| &singles[lane])
}

/// Loads blst's elements. Lanes left over hold zero.
pub fn load<'a, L: Simd>(values: impl Iterator<Item = &'a Fp>) -> L {
    from_integers::<L>(values.map(Fp::montgomery)).times(&L::constant(&R_INVERSE))
}

/// Each lane as blst's element.
pub fn store<L: Simd>(value: &L) -> impl Iterator<Item = Fp> + use<L> {
    let scaled = value.times(&L::constant(&R));
    (0..L::WIDTH).map(move |lane| Fp::from_montgomery(L::to_integer(&scaled.lane(lane))))
}

/// [`Lanes::inverse`] by blst, which is quicker than a power.
pub fn inverse_by_blst<L: Simd>(value: &L) -> L {
    load(Fp::invert_all(&store(value).collect::<Vec<_>>()).iter())
}

/// Each `value^((p - 3) / 4)`: the inverse of a square root of `value` or, if it has none, of
/// `-value`. Times `value`, it is that root or its negative.
pub fn inverse_roots<L: Lanes>(values: &[L]) -> Vec<L> {
    let (twos, rest) = values.as_chunks::<2>();
    let twos = twos.iter().flat_map(|two| root_power(two, L::square_both));
    twos.chain(
        rest.iter()
            .flat_map(|&one| root_power(&[one], |[value]| *value = value.square())),
    )
    .collect()
}

/// By a sliding window.
fn root_power<L: Lanes, const N: usize>(values: &[L; N], square: impl Fn(&mut [L; N])) -> [L; N] {
    const WINDOW: usize = 5;
    let multiply = |values: &mut [L; N], factors: &[L; N]| {
        values
            .iter_mut()
            .zip(factors)
            .for_each(|(value, factor)| *value = value.times(factor));
    };
    let mut odd_powers = [*values; 1 << (WINDOW - 1)];
    let mut squares = *values;
    square(&mut squares);
    for index in 1..odd_powers.len() {
        odd_powers[index] = odd_powers[index - 1];
        multiply(&mut odd_powers[index], &squares);
    }

    let bit = |place: usize| (INVERSE_ROOT_EXPONENT[place / 64] >> (place % 64) & 1) as usize;
    // The longest window that starts at the set bit `top` and ends at a set bit.
    let window = |top: usize| {
        let bottom = (top.saturating_sub(WINDOW - 1)..top)
            .find(|&place| bit(place) == 1)
            .unwrap_or(top);
        let digit = (bottom..=top)
            .rev()
            .fold(0, |digit, place| 2 * digit + bit(place));
        (bottom, &odd_powers[digit / 2])
    };
    let (mut done, &(mut powers)) = window(378);
    while let Some(top) = (0..done).rev().find(|&place| bit(place) == 1) {
        let (bottom, factors) = window(top);
        (bottom..done).for_each(|_| square(&mut powers));
        multiply(&mut powers, factors);
        done = bottom;
    }
    (0..done).for_each(|_| square(&mut powers));
    powers
}

/// Inverts every lane of every value with one true inversion. Zeros are taken as one.
pub fn invert_all<L: Lanes>(values: &mut [L]) {
    let one = small::<L>(1);
    let mut product = one;
    let mut before = Vec::with_capacity(values.len());
    for value in values.iter_mut() {
        let zeros = value.zeros();
        if zeros.may_be_set() {
            value.replace(zeros, &one);
        }
        before.push(product);
        product = product.times(value);
    }
    let mut inverse = product.inverse();
    for (value, before) in values.iter_mut().zip(&before).rev() {
        (*value, inverse) = (inverse.times(before), inverse.times(value));
    }
}
