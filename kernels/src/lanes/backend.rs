//! A back end made of the lane formulas. It hands inputs too small to fill lanes to blst.

use std::marker::PhantomData;

use super::affine::Affine;
use super::coordinate::{Coordinate, SimdCoordinate};
use super::jacobian::Jacobian;
use super::{Fp2, Quad, Simd, decode, hash, miller, multi_scalar, packed, sums};
use crate::arithmetic::{Arithmetic, Blst, GroupArithmetic, Lists, Operand, Weight};
use crate::curve::{Dst, G1, G2, Gt, Pair, Point};

/// Below this many operands, a tree's inversions cost more than its additions save.
const SUMS_FROM: usize = 32;
/// Below this many terms, blst's multi-scalar multiplication is quicker.
const MULTI_SCALAR_FROM: usize = 6;
/// Up to this many pairs, one product across the lanes beats squaring a product in each.
const PACKED_PAIRS: usize = 3;
/// From this many pairs, affine lines save more than their inversions cost.
const AFFINE_PAIRS: usize = 24;

/// Items run in lanes of `L`, and single large values across the lanes of `Q`.
pub struct InLanes<L, Q = L>(PhantomData<(L, Q)>);

impl<L, Q> InLanes<L, Q> {
    pub const NEW: Self = Self(PhantomData);
}

/// Chooses the field in which `L` holds this curve's coordinates.
pub trait Curve<L>: Point {
    type Coordinate: SimdCoordinate<Point = Self>;
}

impl<L: Simd> Curve<L> for G1 {
    type Coordinate = L;
}

impl<L: Simd> Curve<L> for G2 {
    type Coordinate = Fp2<L>;
}

fn finish<C: SimdCoordinate>(
    vectors: impl Iterator<Item = Jacobian<C>>,
    count: usize,
) -> Vec<C::Point> {
    Affine::store(&Jacobian::to_affine(&vectors.collect::<Vec<_>>()), count)
}

impl<L: Simd, Q: Quad, P: Curve<L>> GroupArithmetic<P> for InLanes<L, Q> {
    fn decode(&self, encodings: &[&[u8]]) -> Vec<Option<P>> {
        decode::decode::<P::Coordinate>(encodings)
    }

    fn in_subgroup(&self, points: &[P]) -> Vec<bool> {
        let check = |points: &[P]| {
            let inside = match points {
                [only] => only.in_subgroup().into(),
                _ => {
                    let (multiple, image) =
                        P::Coordinate::subgroup_witnesses(&Affine::load(points.iter()));
                    multiple.plus_affine(&image).infinite()
                }
            };
            (0..points.len()).map(move |lane| inside >> lane & 1 == 1)
        };
        points.chunks(L::WIDTH).flat_map(check).collect()
    }

    fn scale(&self, terms: &[(P, Weight)]) -> Vec<P> {
        if terms.len() < 2 {
            return Blst.scale(terms);
        }
        finish(
            terms.chunks(L::WIDTH).map(Jacobian::<P::Coordinate>::scale),
            terms.len(),
        )
    }

    fn sums(&self, points: &[P], lists: &Lists) -> Vec<P> {
        if lists.operands() < SUMS_FROM {
            return Blst.sums(points, lists);
        }
        sums::sums::<P::Coordinate>(points, lists)
    }

    fn multi_scalar(&self, terms: &[(P, [u64; 4])]) -> P {
        if terms.len() < MULTI_SCALAR_FROM {
            return Blst.multi_scalar(terms);
        }
        multi_scalar::multi_scalar(self, terms)
    }
}

impl<L: Simd, Q: Quad> Arithmetic for InLanes<L, Q> {
    fn start_hash(&self, messages: &[&[u8]], dst: &Dst) -> Vec<G2> {
        let elements: Vec<_> = messages
            .iter()
            .flat_map(|message| dst.hash_to_field(message))
            .collect();
        let mut lists = Lists::default();
        for message in 0..messages.len() {
            lists.push([Operand::plus(2 * message), Operand::plus(2 * message + 1)]);
        }
        self.sums(&hash::map_to_curve::<L>(&elements), &lists)
    }

    fn finish_hash(&self, points: &[G2]) -> Vec<G2> {
        let clear = |points: &[G2]| hash::clear_cofactor::<L>(&Affine::load(points.iter()));
        finish(points.chunks(L::WIDTH).map(clear), points.len())
    }

    fn miller(&self, pairs: &[Pair]) -> Gt {
        match pairs.len() {
            ..=PACKED_PAIRS => packed::miller::<Q>(pairs),
            AFFINE_PAIRS.. => Gt::product(miller::in_affine::<L>(pairs)),
            _ => Gt::product(miller::by_rows::<L>(pairs.chunks(L::WIDTH))),
        }
    }

    fn miller_each(&self, products: &[[Pair; 2]]) -> Vec<Gt> {
        let run = |products: &[[Pair; 2]]| {
            if products.len() <= 2 {
                return products.iter().map(|pairs| self.miller(pairs)).collect();
            }
            let rows =
                [0, 1].map(|side| products.iter().map(|pairs| pairs[side]).collect::<Vec<_>>());
            let mut lanes = miller::by_rows::<L>(rows.iter().map(Vec::as_slice));
            lanes.truncate(products.len());
            lanes
        };
        products.chunks(L::WIDTH).flat_map(run).collect()
    }

    fn final_exponentiation(&self, value: &Gt) -> Gt {
        packed::final_exponentiation::<Q>(value)
    }
}
