//! The lines of the Miller loop, for one pair in each lane.

use super::affine::Affine;
use super::coordinate::Coordinate;
use super::{Field, Fp2, Lanes, Mask, z_bits};
use crate::curve::Pair;

/// `constant + at_x w² + at_y w³` in Fp12, up to a factor in a subfield.
pub struct Line<L> {
    pub constant: Fp2<L>,
    pub at_x: Fp2<L>,
    pub at_y: Fp2<L>,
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
/// no step meets infinity or adds a point to itself.
pub struct Walk<L> {
    p: Affine<L>,
    q: Affine<Fp2<L>>,
    x: Fp2<L>,
    y: Fp2<L>,
    z: Fp2<L>,
    /// The lanes whose lines are all one, because they hold no pair or one with infinity.
    idle: Mask,
}

impl<L: Lanes> Walk<L> {
    pub fn new<'a>(pairs: impl Iterator<Item = &'a Pair> + Clone) -> Self {
        let p = Affine::<L>::load(pairs.clone().map(|(p, _)| p));
        let q = Affine::<Fp2<L>>::load(pairs.map(|(_, q)| q));
        Self {
            x: q.x,
            y: q.y,
            z: Fp2::one(),
            idle: p.infinite() | q.infinite(),
            p,
            q,
        }
    }

    pub fn line(&mut self, step: Step) -> Line<L> {
        let mut line = match step {
            Step::Double => self.tangent(),
            Step::Add => self.chord(),
        };
        if self.idle != 0 {
            let zero = Fp2::zero();
            line.constant.replace(self.idle, &Fp2::one());
            line.at_x.replace(self.idle, &zero);
            line.at_y.replace(self.idle, &zero);
        }
        line
    }

    fn tangent(&mut self) -> Line<L> {
        let yy = self.y.square();
        // 3bz², with b = 4ξ.
        let e = self.z.square().times_xi(12);
        let yz = self.y.times(&self.z).scaled(2);
        let line = Line {
            constant: yy.minus(&e),
            at_x: self.x.square().scaled(-3).times_base(&self.p.x),
            at_y: yz.times_base(&self.p.y),
        };
        self.x = self
            .x
            .times(&self.y)
            .times(&Fp2::linear([(2, &yy), (-6, &e)]));
        self.y = Fp2::linear([
            (1, &Fp2::linear([(1, &yy), (3, &e)]).square()),
            (-12, &e.square()),
        ]);
        self.z = yy.scaled(4).times(&yz);
        line
    }

    fn chord(&mut self) -> Line<L> {
        let rise = self.y.minus(&self.q.y.times(&self.z));
        let run = self.x.minus(&self.q.x.times(&self.z));
        let run_squared = run.square();
        let run_cubed = run_squared.times(&run);
        let base = self.x.times(&run_squared);
        let h = Fp2::linear([
            (1, &run_cubed),
            (1, &self.z.times(&rise.square())),
            (-2, &base),
        ]);
        self.x = run.times(&h);
        self.y = rise.times(&base.minus(&h)).minus(&run_cubed.times(&self.y));
        self.z = self.z.times(&run_cubed);
        Line {
            constant: rise.times(&self.q.x).minus(&run.times(&self.q.y)),
            at_x: rise.scaled(-1).times_base(&self.p.x),
            at_y: run.times_base(&self.p.y),
        }
    }
}
