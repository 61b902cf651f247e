//! Miller loops with a product of its own in each lane.

use super::affine_lines::{AffineWalks, MonicLine};
use super::coordinate::Coordinate;
use super::lines::{Line, LineField, Step, Walk, steps};
use super::{Field, Fp2, Lanes, Simd, fp};
use crate::curve::{Gt, Pair, Point};
use crate::urgent::give_way;

/// For each lane, the product of the Miller loops of that lane's pair in every row. A row has at
/// most a lane count of pairs.
pub fn by_rows<'a, L: Simd>(rows: impl Iterator<Item = &'a [Pair]>) -> Vec<Gt> {
    let start = |row: &[Pair]| {
        let idle = L::mask(|lane| {
            row.get(lane)
                .is_none_or(|(p, q)| p.is_infinity() || q.is_infinity())
        });
        (Walk::<Fp2<L>>::new(row), idle)
    };
    let mut walks: Vec<_> = rows.map(start).collect();
    run(|step, product| {
        for (walk, idle) in &mut walks {
            let mut line = walk.line(step);
            if *idle != 0 {
                line.constant.replace(*idle, &Fp2::one());
                line.at_x.replace(*idle, &Fp2::zero());
                line.at_y.replace(*idle, &Fp2::zero());
            }
            *product = product.times_line(&line);
        }
    })
}

/// Factors of the product of the pairs' Miller loops, for enough pairs to pay for inversions.
pub fn in_affine<L: Simd>(pairs: &[Pair]) -> Vec<Gt> {
    let mut walks = AffineWalks::<L>::new(pairs);
    run(|step, product| walks.step(step, |line| *product = product.times_monic_line(line)))
}

fn run<L: Simd>(mut multiply_by_lines: impl FnMut(Step, &mut Fp12<L>)) -> Vec<Gt> {
    let product = Fp12::miller_loop(|step, product| {
        give_way();
        multiply_by_lines(step, product);
    });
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
pub struct Fp12<L>(pub [Fp2<L>; 6]);

impl<L: Lanes> Fp12<L> {
    /// The loop's product, which is still to be conjugated.
    pub fn miller_loop(mut multiply_by_lines: impl FnMut(Step, &mut Self)) -> Self {
        let mut product = Self([Fp2::zero(); 6]);
        product.0[0] = Fp2::one();
        for step in steps() {
            if step == Step::Double {
                product = product.square();
            }
            multiply_by_lines(step, &mut product);
        }
        product
    }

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

    pub fn times_line(
        &self,
        Line {
            constant,
            at_x,
            at_y,
        }: &Line<Fp2<L>>,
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

    fn times_monic_line(&self, MonicLine { constant, at_x }: &MonicLine<L>) -> Self {
        let [a, b, c, d, e, f] = &self.0;
        let at_x_xi = &at_x.times_xi(1);
        let plus_xi = |sum: &Fp2<L>, Fp2 { re, im }: &Fp2<L>| Fp2 {
            re: L::linear([(1, &sum.re), (1, re), (-1, im)]),
            im: L::linear([(1, &sum.im), (1, re), (1, im)]),
        };
        Self([
            plus_xi(&Fp2::dot(&[(a, constant), (e, at_x_xi)]), d),
            plus_xi(&Fp2::dot(&[(b, constant), (f, at_x_xi)]), e),
            plus_xi(&Fp2::dot(&[(c, constant), (a, at_x)]), f),
            Fp2::dot(&[(d, constant), (b, at_x)]).plus(a),
            Fp2::dot(&[(e, constant), (c, at_x)]).plus(b),
            Fp2::dot(&[(f, constant), (d, at_x)]).plus(c),
        ])
    }
}
