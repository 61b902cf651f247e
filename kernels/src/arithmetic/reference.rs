//! The `blst` back end: one value at a time.

use super::{Arithmetic, GroupArithmetic, Lists, Weight};
use crate::curve::{Dst, G2, Gt, Pair, Point};
use crate::urgent::give_way;

/// The reference back end. The others call it for inputs too small to fill their lanes.
pub struct Blst;

impl<P: Point> GroupArithmetic<P> for Blst {
    fn decode(&self, encodings: &[&[u8]]) -> Vec<Option<P>> {
        encodings.iter().map(|bytes| P::decode(bytes)).collect()
    }

    fn in_subgroup(&self, points: &[P]) -> Vec<bool> {
        points.iter().map(P::in_subgroup).collect()
    }

    fn scale(&self, terms: &[(P, Weight)]) -> Vec<P> {
        let scale = |(point, weight): &(P, Weight)| {
            let rotated = point.rotate();
            let mut sum = P::Projective::default();
            for digit in (0..weight.digits()).rev().map(|place| weight.digit(place)) {
                P::double(&mut sum);
                let base = if digit.rotated { &rotated } else { point };
                base.negate_if(digit.negative).add_to(&mut sum);
            }
            sum
        };
        P::to_affine(&terms.iter().map(scale).collect::<Vec<_>>())
    }

    fn sums(&self, points: &[P], lists: &Lists) -> Vec<P> {
        let mut operands = Vec::new();
        let sums = lists.iter().map(|list| {
            give_way();
            operands.clear();
            operands.extend(
                list.iter()
                    .map(|at| points[at.index()].negate_if(at.is_negative())),
            );
            P::sum(&operands)
        });
        P::to_affine(&sums.collect::<Vec<_>>())
    }

    fn multi_scalar(&self, terms: &[(P, [u64; 4])]) -> P {
        P::multi_scalar(terms)
    }
}

impl Arithmetic for Blst {
    fn start_hash(&self, messages: &[&[u8]], dst: &Dst) -> Vec<G2> {
        messages
            .chunks(8)
            .inspect(|_| give_way())
            .flat_map(|piece| dst.hash_to_g2(piece))
            .collect()
    }

    fn finish_hash(&self, points: &[G2]) -> Vec<G2> {
        points.to_vec()
    }

    fn miller(&self, pairs: &[Pair]) -> Gt {
        // blst shares squarings among 16 pairs at most, so this costs nothing.
        Gt::product(pairs.chunks(16).inspect(|_| give_way()).map(Gt::miller))
    }

    fn miller_each(&self, products: &[[Pair; 2]]) -> Vec<Gt> {
        products.iter().map(|pairs| Gt::miller(pairs)).collect()
    }

    fn final_exponentiation(&self, value: &Gt) -> Gt {
        value.final_exponentiation()
    }
}
