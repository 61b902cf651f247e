//! What a back end provides: curve operations on slices, each run on the calling thread.
//!
//! Grouping, randomness, threads and verdicts live above this, once for all back ends.

mod lists;
mod reference;
mod weight;

pub use lists::{Lists, Operand};
pub use reference::Blst;
pub use weight::Weight;

use crate::curve::{Dst, G1, G2, Gt, Pair, Point};

/// Operations on one curve. They accept infinity, and equal or opposite points, anywhere.
pub trait GroupArithmetic<P: Point>: Send + Sync {
    /// [`Point::decode`] of each.
    fn decode(&self, encodings: &[&[u8]]) -> Vec<Option<P>>;
    fn in_subgroup(&self, points: &[P]) -> Vec<bool>;
    /// Each point times its weight. The weights have one length.
    fn scale(&self, terms: &[(P, Weight)]) -> Vec<P>;
    /// One sum of `points` for each list.
    fn sums(&self, points: &[P], lists: &Lists) -> Vec<P>;
    /// `Σ scalarᵢ * pointᵢ`.
    fn multi_scalar(&self, terms: &[(P, [u64; 4])]) -> P;
}

/// A back end.
pub trait Arithmetic: GroupArithmetic<G1> + GroupArithmetic<G2> {
    /// The first part of hashing to G2.
    fn start_hash(&self, messages: &[&[u8]], dst: &Dst) -> Vec<G2>;
    /// The rest: a linear map, so it may run after weights and sums. Where one part ends and the
    /// other starts is the back end's choice.
    fn finish_hash(&self, points: &[G2]) -> Vec<G2>;
    /// The product of Miller loops of subgroup points, up to a factor that the final
    /// exponentiation removes.
    fn miller(&self, pairs: &[Pair]) -> Gt;
    /// [`Arithmetic::miller`] of each.
    fn miller_each(&self, products: &[[Pair; 2]]) -> Vec<Gt>;
    fn final_exponentiation(&self, value: &Gt) -> Gt;

    /// Whether each call has a long latency and room for thousands of items. Then few, large calls
    /// beat methods that save arithmetic by taking many rounds.
    fn is_device(&self) -> bool {
        false
    }
}

/// What code that is generic over the two curves needs.
pub trait Group: Point {
    /// The smallest prime that divides the cofactor.
    const SMALLEST_COFACTOR_PRIME: u32;

    fn arithmetic(backend: &dyn Arithmetic) -> &dyn GroupArithmetic<Self>;
}

impl Group for G1 {
    const SMALLEST_COFACTOR_PRIME: u32 = 3;

    fn arithmetic(backend: &dyn Arithmetic) -> &dyn GroupArithmetic<Self> {
        backend
    }
}

impl Group for G2 {
    const SMALLEST_COFACTOR_PRIME: u32 = 13;

    fn arithmetic(backend: &dyn Arithmetic) -> &dyn GroupArithmetic<Self> {
        backend
    }
}

#[cfg(test)]
mod tests;
