//! Miller loops with a product of its own in each lane.

use super::coordinate::Coordinate;
use super::lines::{Line, Step, Walk, steps};
use super::{Field, Fp2, Lanes, fp};
use crate::curve::Gt;
use crate::urgent::give_way;

/// For each lane, the product of that lane's Miller loops in all the walks.
pub fn miller<L: Lanes>(walks: &mut [Walk<L>]) -> Vec<Gt> {
    let mut product = Fp12([Fp2::zero(); 6]);
    product.0[0] = Fp2::one();
    for step in steps() {
        give_way();
        if step == Step::Double {
            product = product.square();
        }
        for walk in walks.iter_mut() {
            product = product.times_line(&walk.line(step));
        }
    }

    let mut lanes = vec![Gt::one(); L::WIDTH];
    for (power, coefficient) in product.0.iter().enumerate() {
        for part in 0..2 {
            for (lane, value) in lanes.iter_mut().zip(fp::store(coefficient.part(part))) {
                lane.set_coefficient(power, part, value);
            }
        }
    }
    lanes.into_iter().map(Gt::conjugate).collect()
}

/// The coefficients of `1, w, …, w⁵`, where `w⁶ = ξ`.
///
/// A reduction costs more than a product here, so schoolbook sums with one reduction for each
/// coefficient beat Karatsuba over Fp6.
struct Fp12<L>([Fp2<L>; 6]);

impl<L: Lanes> Fp12<L> {
    fn square(&self) -> Self {
        let [a, b, c, d, e, f] = &self.0;
        let (a2, b2, c2) = (&a.scaled(2), &b.scaled(2), &c.scaled(2));
        let (d_xi, e_xi, f_xi) = (&d.times_xi(1), &e.times_xi(1), &f.times_xi(1));
        let (e2_xi, f2_xi) = (&e.times_xi(2), &f.times_xi(2));
        Self([
            Fp2::dot(&[(a, a), (b, f2_xi), (c, e2_xi), (d, d_xi)]),
            Fp2::dot(&[(a2, b), (c, f2_xi), (d, e2_xi)]),
            Fp2::dot(&[(a2, c), (b, b), (d, f2_xi), (e, e_xi)]),
            Fp2::dot(&[(a2, d), (b2, c), (e, f2_xi)]),
            Fp2::dot(&[(a2, e), (b2, d), (c, c), (f, f_xi)]),
            Fp2::dot(&[(a2, f), (b2, e), (c2, d)]),
        ])
    }

    fn times_line(
        &self,
        Line {
            constant,
            at_x,
            at_y,
        }: &Line<L>,
    ) -> Self {
        let [a, b, c, d, e, f] = &self.0;
        let (at_x_xi, at_y_xi) = (&at_x.times_xi(1), &at_y.times_xi(1));
        Self([
            Fp2::dot(&[(a, constant), (e, at_x_xi), (d, at_y_xi)]),
            Fp2::dot(&[(b, constant), (f, at_x_xi), (e, at_y_xi)]),
            Fp2::dot(&[(c, constant), (a, at_x), (f, at_y_xi)]),
            Fp2::dot(&[(d, constant), (b, at_x), (a, at_y)]),
            Fp2::dot(&[(e, constant), (c, at_x), (b, at_y)]),
            Fp2::dot(&[(f, constant), (d, at_x), (c, at_y)]),
        ])
    }
}
