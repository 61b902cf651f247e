//! One element of Fp12 across four lanes, for work that has no neighbours to share lanes with: the
//! final exponentiation, and the Miller loop of a few pairs.
//!
//! A vector holds `x₀ + x₁i + x₂s + x₃is` of Fp4 = Fp2[s] / (s² - ξ). Three of them are the
//! coefficients of `1, w, w²`, where `w³ = s`.

use std::array;

use super::duo::{Duo, times_i};
use super::lines::{Line, Step, Walk, steps};
use super::{Quad, Shuffle, fp, z_bits};
use crate::curve::{Gt, Pair, Point};

fn broadcast<Q: Quad>(value: &Q, lane: u8) -> Q {
    Q::mix(|| [(value, Shuffle::spread(lane, [1; 4]))])
}

fn times_s<Q: Quad>(value: &Q) -> Q {
    Q::mix(|| {
        [
            (value, Shuffle::new([2, 2, 0, 1], [1; 4])),
            (value, Shuffle::spread(3, [-1, 1, 0, 0])),
        ]
    })
}

/// In Fp4: the sum of each coordinate of `left` times the matching multiple of `right`.
fn product<Q: Quad>(left: &Q, right: &Q) -> Q {
    let by_s = times_s(right);
    Q::dot(&[
        (&broadcast(left, 0), right),
        (&broadcast(left, 1), &times_i(right)),
        (&broadcast(left, 2), &by_s),
        (&broadcast(left, 3), &times_i(&by_s)),
    ])
}

/// For `value = a + bs`: `(a + b)(a + ξb)` in the low lanes and `ab` in the high ones.
fn square_parts<Q: Quad>(value: &Q) -> Q {
    let reals = Q::mix(|| {
        [
            (value, Shuffle::spread(0, [1; 4])),
            (value, Shuffle::spread(2, [1, 1, 0, 0])),
        ]
    });
    let imaginaries = Q::mix(|| {
        [
            (value, Shuffle::spread(1, [1; 4])),
            (value, Shuffle::spread(3, [1, 1, 0, 0])),
        ]
    });
    let right = Q::mix(|| {
        [
            (value, Shuffle::same([1; 4])),
            (value, Shuffle::spread(2, [1, 1, 0, 0])),
            (value, Shuffle::spread(3, [-1, 1, 0, 0])),
        ]
    });
    Q::dot(&[(&reals, &right), (&imaginaries, &times_i(&right))])
}

/// In Fp4. With the [`square_parts`] as `u` and `t`, the square is `(u - t - ξt) + 2ts`.
fn square<Q: Quad>(value: &Q) -> Q {
    let parts = &square_parts(value);
    Q::mix(|| {
        [
            (parts, Shuffle::same([1, 1, 2, 2])),
            (parts, Shuffle::spread(2, [-2, -1, 0, 0])),
            (parts, Shuffle::spread(3, [1, -2, 0, 0])),
        ]
    })
}

/// `3x² - 2 conj(other)` in one pass, from the [`square_parts`] of `x`.
fn cyclotomic_coefficient<Q: Quad>(parts: &Q, other: &Q) -> Q {
    Q::mix(|| {
        [
            (parts, Shuffle::same([3, 3, 6, 6])),
            (parts, Shuffle::spread(2, [-6, -3, 0, 0])),
            (parts, Shuffle::spread(3, [3, -6, 0, 0])),
            (other, Shuffle::same([-2, -2, 2, 2])),
        ]
    })
}

#[derive(Clone, Copy)]
struct Packed<Q>([Q; 3]);

impl<Q: Quad> Packed<Q> {
    fn load(value: &Gt) -> Self {
        Self(array::from_fn(|power| {
            let lanes: [_; 4] =
                array::from_fn(|lane| value.coefficient(power + 3 * (lane / 2), lane % 2));
            fp::load(lanes.iter())
        }))
    }

    fn store(&self) -> Gt {
        let mut out = Gt::one();
        for (power, vector) in self.0.iter().enumerate() {
            for (lane, value) in fp::store(vector).enumerate() {
                out.set_coefficient(power + 3 * (lane / 2), lane % 2, value);
            }
        }
        out
    }

    /// Negates the odd powers of `w`.
    fn conjugate(&self) -> Self {
        let signs = [[1, 1, -1, -1], [-1, -1, 1, 1], [1, 1, -1, -1]];
        Self(array::from_fn(|power| {
            Q::mix(|| [(&self.0[power], Shuffle::same(signs[power]))])
        }))
    }

    /// Karatsuba over Fp4.
    fn times(&self, other: &Self) -> Self {
        let ([a, b, c], [x, y, z]) = (&self.0, &other.0);
        let (ax, by, cz) = (product(a, x), product(b, y), product(c, z));
        let cross = |first: [&Q; 2], second: [&Q; 2], own: [&Q; 2]| {
            let sums = product(&first[0].plus(first[1]), &second[0].plus(second[1]));
            Q::linear([(1, &sums), (-1, own[0]), (-1, own[1])])
        };
        Self([
            ax.plus(&times_s(&cross([b, c], [y, z], [&by, &cz]))),
            cross([a, b], [x, y], [&ax, &by]).plus(&times_s(&cz)),
            cross([a, c], [x, z], [&ax, &cz]).plus(&by),
        ])
    }

    /// Chung and Hasan's squaring, with three squares and two products in Fp4.
    fn square(&self) -> Self {
        let [a, b, c] = &self.0;
        let (aa, cc, mixed) = (
            square(a),
            square(c),
            square(&Q::linear([(1, a), (-1, b), (1, c)])),
        );
        let (ab, bc) = (product(a, b), product(b, c));
        Self([
            Q::linear([(1, &aa), (2, &times_s(&bc))]),
            Q::linear([(2, &ab), (1, &times_s(&cc))]),
            Q::linear([(1, &mixed), (2, &ab), (2, &bc), (-1, &aa), (-1, &cc)]),
        ])
    }

    /// Times the first or second of two lines.
    fn times_line(&self, line: &Line<Duo<Q>>, which: u8) -> Self {
        let part = |value: &Duo<Q>, part: u8| broadcast(&value.0, 2 * which + part);
        let (k0, k1) = (&part(&line.constant, 0), &part(&line.constant, 1));
        let (k2, k3) = (&part(&line.at_y, 0), &part(&line.at_y, 1));
        let (x0, x1) = (&part(&line.at_x, 0), &part(&line.at_x, 1));
        let [a, b, c] = &self.0;
        let (sa, sb, sc) = (&times_s(a), &times_s(b), &times_s(c));
        let (ia, isb, isc) = (&times_i(a), &times_i(sb), &times_i(sc));
        Self([
            Q::dot(&[
                (k0, a),
                (k1, ia),
                (k2, sa),
                (k3, &times_i(sa)),
                (x0, sb),
                (x1, isb),
            ]),
            Q::dot(&[
                (k0, b),
                (k1, &times_i(b)),
                (k2, sb),
                (k3, isb),
                (x0, sc),
                (x1, isc),
            ]),
            Q::dot(&[
                (k0, c),
                (k1, &times_i(c)),
                (k2, sc),
                (k3, isc),
                (x0, a),
                (x1, ia),
            ]),
        ])
    }

    /// Granger and Scott's squaring, which holds after the easy part of the final exponentiation.
    fn cyclotomic_square(&self) -> Self {
        let [a, b, c] = &self.0;
        let (a_parts, b_parts, c_parts) = (square_parts(a), square_parts(b), square_parts(c));
        // 3sc² + 2 conj(b).
        let middle = Q::mix(|| {
            [
                (&c_parts, Shuffle::spread(2, [6, 6, -6, -3])),
                (&c_parts, Shuffle::spread(3, [-6, 6, 3, -6])),
                (&c_parts, Shuffle::new([0, 0, 0, 1], [0, 0, 3, 3])),
                (b, Shuffle::same([2, 2, -2, -2])),
            ]
        });
        Self([
            cyclotomic_coefficient(&a_parts, a),
            middle,
            cyclotomic_coefficient(&b_parts, c),
        ])
    }

    /// To the power `z`, for a value whose inverse is its conjugate.
    fn power_z(&self) -> Self {
        let mut power = *self;
        for bit in z_bits() {
            power = if bit {
                power.cyclotomic_square().times(self)
            } else {
                power.cyclotomic_square()
            };
        }
        power.conjugate()
    }
}

/// The product of the pairs' Miller loops.
pub fn miller<Q: Quad>(pairs: &[Pair]) -> Gt {
    let finite: Vec<Pair> = pairs
        .iter()
        .copied()
        .filter(|(p, q)| !p.is_infinity() && !q.is_infinity())
        .collect();
    let mut walks: Vec<_> = finite
        .chunks(2)
        .map(|two| (Walk::<Duo<Q>>::new(two), two.len() as u8))
        .collect();
    let mut product = Packed::load(&Gt::one());
    for step in steps() {
        if step == Step::Double {
            product = product.square();
        }
        for (walk, count) in &mut walks {
            let line = walk.line(step);
            for which in 0..*count {
                product = product.times_line(&line, which);
            }
        }
    }
    product.conjugate().store()
}

/// To the power `3 (p¹² - 1) / r`, whose hard part is `(z - 1)² (z + p) (z² + p² - 1) + 3`.
pub fn final_exponentiation<Q: Quad>(value: &Gt) -> Gt {
    let unitary = value.conjugate().times(&value.inverse());
    let base = Packed::<Q>::load(&unitary.frobenius::<2>().times(&unitary));

    let power_z_minus_one = |value: &Packed<Q>| value.power_z().times(&value.conjugate());
    let first = power_z_minus_one(&power_z_minus_one(&base));
    let second = first
        .power_z()
        .times(&Packed::load(&first.store().frobenius::<1>()));
    let third = second
        .power_z()
        .power_z()
        .times(&Packed::load(&second.store().frobenius::<2>()));
    third
        .times(&second.conjugate())
        .times(&base.cyclotomic_square())
        .times(&base)
        .store()
}
