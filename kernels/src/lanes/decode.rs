//! Decompression: from `x` and a sign to a point.

use std::array;

use super::affine::Affine;
use super::coordinate::{Coordinate, SimdCoordinate};
use super::fp;
use crate::curve::{P, Point, Words, subtract};

const COMPRESSED: u8 = 0x80;
const INFINITY: u8 = 0x40;
const LARGER_Y: u8 = 0x20;

/// Whether this is the compressed form of a finite point, if it is of a point at all.
pub fn needs_root<G: Point>(bytes: &[u8]) -> bool {
    bytes.len() == G::COMPRESSED && bytes[0] & (COMPRESSED | INFINITY) == COMPRESSED
}

pub fn wants_larger_y(bytes: &[u8]) -> bool {
    bytes[0] & LARGER_Y != 0
}

/// For each `x`, the `y` with the sign asked for, and the lanes that then hold a point.
pub fn solve_for_y<C: Coordinate>(
    xs: &[C],
    larger: impl Fn(usize) -> C::Mask,
) -> Vec<(C, C::Mask)> {
    let squares: Vec<C> = xs
        .iter()
        .map(|x| x.square().times(x).plus(&C::curve_constant()))
        .collect();
    let choose = |(at, mut y): (usize, C)| {
        // On G1 the points with `x = 0` have order 3, and blst refuses them as it reads them.
        let accepted = y.square().minus(&squares[at]).zeros() & !xs[at].zeros();
        y.negate_lanes(y.larger_than_negative() ^ larger(at));
        (y, accepted)
    };
    C::roots(&squares)
        .into_iter()
        .enumerate()
        .map(choose)
        .collect()
}

/// [`Point::decode`] of each. Only square roots are worth lanes: blst reads every other form.
pub fn decode<C: SimdCoordinate>(encodings: &[&[u8]]) -> Vec<Option<C::Point>> {
    let mut places: Vec<usize> = (0..encodings.len())
        .filter(|&place| needs_root::<C::Point>(encodings[place]))
        .collect();
    // One root alone is quicker in blst.
    if places.len() % C::WIDTH == 1 {
        places.pop();
    }

    let mut points = vec![None; encodings.len()];
    for (place, bytes) in encodings.iter().enumerate() {
        if places.binary_search(&place).is_err() {
            points[place] = C::Point::decode(bytes);
        }
    }
    let compressed: Vec<&[u8]> = places.iter().map(|&place| encodings[place]).collect();
    for (place, point) in places.into_iter().zip(decompress::<C>(&compressed)) {
        points[place] = point;
    }
    points
}

/// Part `part` of `x`, if it is below `p`. The encoding starts with the last part, under the flags.
pub fn read_part(bytes: &[u8], part: usize) -> Option<Words> {
    let (words, _) = bytes.as_rchunks::<48>().1[bytes.len() / 48 - 1 - part].as_chunks::<8>();
    let mut integer: Words = array::from_fn(|word| u64::from_be_bytes(words[5 - word]));
    if 48 * (part + 1) == bytes.len() {
        integer[5] &= u64::MAX >> 3;
    }
    subtract(&integer, &P).1.then_some(integer)
}

fn decompress<C: SimdCoordinate>(encodings: &[&[u8]]) -> Vec<Option<C::Point>> {
    let load = |encodings: &[&[u8]]| {
        C::from_parts(|part| {
            let integers: Vec<Words> = encodings
                .iter()
                .map(|bytes| read_part(bytes, part).unwrap_or_default())
                .collect();
            fp::from_integers(integers.iter())
        })
    };
    let xs: Vec<C> = encodings.chunks(C::WIDTH).map(load).collect();
    let larger = |at: usize| {
        C::mask(|lane| {
            let bytes = encodings.get(at * C::WIDTH + lane);
            bytes.is_some_and(|bytes| wants_larger_y(bytes))
        })
    };

    let mut points = Vec::with_capacity(encodings.len());
    let solved = encodings.chunks(C::WIDTH).zip(solve_for_y(&xs, larger));
    for (at, (encodings, (y, accepted))) in solved.enumerate() {
        for (lane, point) in Affine::store(&[Affine { x: xs[at], y }], encodings.len())
            .into_iter()
            .enumerate()
        {
            let canonical = (0..C::DEGREE).all(|part| read_part(encodings[lane], part).is_some());
            points.push((canonical && accepted >> lane & 1 == 1).then_some(point));
        }
    }
    points
}
