//! The lines of the Miller loop, for several pairs side by side.

use super::affine::Affine;
use super::coordinate::Coordinate;
use super::{Field, Fp2, Lanes, Simd, z_bits};
use crate::curve::Pair;

/// Fp2, however its elements are laid out in lanes.
pub trait LineField: Copy {
    type Base;

    fn combine<const N: usize>(terms: [(i8, &Self); N]) -> Self;
    fn product(&self, other: &Self) -> Self;
    fn squared(&self) -> Self;
    /// Times `by * ξ`, where `ξ = 1 + i` is the non-residue that the tower is built on.
    fn times_xi(&self, by: i8) -> Self;
    fn times_base(&self, factor: &Self::Base) -> Self;
}

/// A layout that can be filled from memory.
pub trait FromPairs: LineField {
    /// The `x, y` of the points on G1, and the `x, y, 1` of those on G2.
    fn load(pairs: &[Pair]) -> ([Self::Base; 2], [Self; 3]);
}

impl<L: Simd> FromPairs for Fp2<L> {
    fn load(pairs: &[Pair]) -> ([L; 2], [Self; 3]) {
        let p = Affine::<L>::load(pairs.iter().map(|(p, _)| p));
        let q = Affine::<Self>::load(pairs.iter().map(|(_, q)| q));
        ([p.x, p.y], [q.x, q.y, Self::one()])
    }
}

impl<L: Lanes> LineField for Fp2<L> {
    type Base = L;

    fn combine<const N: usize>(terms: [(i8, &Self); N]) -> Self {
        Self::linear(terms)
    }

    fn product(&self, other: &Self) -> Self {
        self.times(other)
    }

    fn squared(&self) -> Self {
        self.square()
    }

    fn times_xi(&self, by: i8) -> Self {
        Self {
            re: L::linear([(by, &self.re), (-by, &self.im)]),
            im: L::linear([(by, &self.re), (by, &self.im)]),
        }
    }

    fn times_base(&self, factor: &L) -> Self {
        Self {
            re: self.re.times(factor),
            im: self.im.times(factor),
        }
    }
}

/// `constant + at_x w² + at_y w³` in Fp12, up to a factor in a subfield.
pub struct Line<F> {
    pub constant: F,
    pub at_x: F,
    pub at_y: F,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    /// The product is squared, then multiplied by the tangent.
    Double,
    /// The product is multiplied by the chord.
    Add,
}

/// The loop's steps. Since `z` is negative, the product is conjugated after them.
pub fn steps() -> impl Iterator<Item = Step> {
    z_bits()
        .flat_map(|bit| [Some(Step::Double), bit.then_some(Step::Add)])
        .flatten()
}

/// A multiple `(x / z, y / z)` of `q`. It stays below the group order, so for a `q` of the subgroup
/// no step meets infinity or adds a point to itself. A pair that holds infinity has no lines: the
/// caller leaves out what its lanes yield.
pub struct Walk<F: LineField> {
    p: [F::Base; 2],
    q: [F; 2],
    x: F,
    y: F,
    z: F,
}

impl<F: LineField> Walk<F> {
    pub fn new(pairs: &[Pair]) -> Self
    where
        F: FromPairs,
    {
        let (p, q) = F::load(pairs);
        Self::starting_at(p, q)
    }

    /// `z` is one.
    pub fn starting_at(p: [F::Base; 2], [x, y, z]: [F; 3]) -> Self {
        Self {
            p,
            q: [x, y],
            x,
            y,
            z,
        }
    }

    pub fn line(&mut self, step: Step) -> Line<F> {
        match step {
            Step::Double => self.tangent(),
            Step::Add => self.chord(),
        }
    }

    fn tangent(&mut self) -> Line<F> {
        let yy = self.y.squared();
        // 3bz², with b = 4ξ.
        let e = self.z.squared().times_xi(12);
        let yz = F::combine([(2, &self.y.product(&self.z))]);
        let xx = F::combine([(-3, &self.x.squared())]);
        self.x = self
            .x
            .product(&self.y)
            .product(&F::combine([(2, &yy), (-6, &e)]));
        self.y = F::combine([
            (1, &F::combine([(1, &yy), (3, &e)]).squared()),
            (-12, &e.squared()),
        ]);
        self.z = F::combine([(4, &yy)]).product(&yz);
        Line {
            constant: minus(&yy, &e),
            at_x: xx.times_base(&self.p[0]),
            at_y: yz.times_base(&self.p[1]),
        }
    }

    fn chord(&mut self) -> Line<F> {
        let [qx, qy] = &self.q;
        let rise = minus(&self.y, &qy.product(&self.z));
        let run = minus(&self.x, &qx.product(&self.z));
        let run_squared = run.squared();
        let run_cubed = run_squared.product(&run);
        let base = self.x.product(&run_squared);
        let h = F::combine([
            (1, &run_cubed),
            (1, &self.z.product(&rise.squared())),
            (-2, &base),
        ]);
        self.x = run.product(&h);
        self.y = minus(
            &rise.product(&minus(&base, &h)),
            &run_cubed.product(&self.y),
        );
        self.z = self.z.product(&run_cubed);
        Line {
            constant: minus(&rise.product(qx), &run.product(qy)),
            at_x: F::combine([(-1, &rise)]).times_base(&self.p[0]),
            at_y: run.times_base(&self.p[1]),
        }
    }
}

fn minus<F: LineField>(a: &F, b: &F) -> F {
    F::combine([(1, a), (-1, b)])
}
