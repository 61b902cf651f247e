//! What differs between the two curves: their fields Fp and Fp2.

use super::affine::Affine;
use super::jacobian::Jacobian;
use super::lines::LineField;
use super::{Field, Fp2, Lanes, Simd, Vector, fp};
use crate::curve::{BETA, BETA_SQUARED, G1, G2, Point};

/// The field of one curve's coordinates.
pub trait Coordinate: Field {
    type Base: Lanes<Mask = Self::Mask>;
    type Point: Point;

    /// The number of parts in Fp.
    const DEGREE: usize;

    fn from_parts(part: impl Fn(usize) -> Self::Base) -> Self;
    fn part(&self, index: usize) -> &Self::Base;
    /// The `b` of `y² = x³ + b`.
    fn curve_constant() -> Self;
    /// The cube root of unity that [`Point::rotate`] multiplies `x` by.
    fn rotation() -> Self::Base;
    /// Inverts every lane of every value. What zeros become is of no use.
    fn invert_all(values: &mut [Self]);
    /// A square root in the lanes that have one.
    fn roots(values: &[Self]) -> Vec<Self>;
    /// Two points that are opposite in exactly the lanes whose point is in the subgroup.
    fn subgroup_witnesses(point: &Affine<Self>) -> (Jacobian<Self>, Affine<Self>);

    fn one() -> Self {
        Self::from_parts(|index| fp::small(u64::from(index == 0)))
    }

    /// The lanes that are above their negative, in the order of the point encoding.
    fn larger_than_negative(&self) -> Self::Mask {
        // A residue is above `p / 2` exactly if doubling it wraps round, and so makes it odd.
        let is_large = |index: usize| self.part(index).scaled(2).odd();
        (1..Self::DEGREE).fold(is_large(0), |lower, index| {
            is_large(index) | (lower & self.part(index).zeros())
        })
    }
}

/// Coordinates whose lanes can be read one by one.
pub trait SimdCoordinate: Coordinate<Base: Simd> + Vector {}

impl<C: Coordinate<Base: Simd> + Vector> SimdCoordinate for C {}

impl<L: Lanes> Coordinate for L {
    type Base = L;
    type Point = G1;

    const DEGREE: usize = 1;

    fn from_parts(part: impl Fn(usize) -> L) -> L {
        part(0)
    }

    fn part(&self, _: usize) -> &L {
        self
    }

    fn curve_constant() -> L {
        fp::small(4)
    }

    fn rotation() -> L {
        L::constant(&BETA)
    }

    fn invert_all(values: &mut [L]) {
        fp::invert_all(values);
    }

    fn roots(values: &[L]) -> Vec<L> {
        fp::inverse_roots(values)
            .iter()
            .zip(values)
            .map(|(inverse, value)| inverse.times(value))
            .collect()
    }

    /// Only on G1 does the rotation multiply by `-z²` (Scott, ePrint 2021/1130).
    fn subgroup_witnesses(point: &Affine<L>) -> (Jacobian<L>, Affine<L>) {
        (point.times_z().times_z(), point.rotate())
    }
}

impl<L: Lanes> Coordinate for Fp2<L> {
    type Base = L;
    type Point = G2;

    const DEGREE: usize = 2;

    fn from_parts(part: impl Fn(usize) -> L) -> Self {
        Self {
            re: part(0),
            im: part(1),
        }
    }

    fn part(&self, index: usize) -> &L {
        [&self.re, &self.im][index]
    }

    fn curve_constant() -> Self {
        Self::small(4, 4)
    }

    fn rotation() -> L {
        L::constant(&BETA_SQUARED)
    }

    fn invert_all(values: &mut [Self]) {
        let mut norms: Vec<L> = values.iter().map(Self::norm).collect();
        fp::invert_all(&mut norms);
        for (value, inverse) in values.iter_mut().zip(&norms) {
            *value = value.conjugate().times_base(inverse);
        }
    }

    fn roots(values: &[Self]) -> Vec<Self> {
        let norms: Vec<L> = values.iter().map(Self::norm).collect();
        Self::roots_from_norms(values, &L::roots(&norms))
    }

    /// Only on G2 does `ψ` multiply by `z` (Scott, ePrint 2021/1130).
    fn subgroup_witnesses(point: &Affine<Self>) -> (Jacobian<Self>, Affine<Self>) {
        (point.times_z(), point.psi())
    }
}
