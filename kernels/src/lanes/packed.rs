//! One element of Fp12 across four lanes, for work that has no neighbours to share lanes with: the
//! final exponentiation, and the Miller loop of a few pairs.
//!
//! A vector holds `x₀ + x₁i + x₂s + x₃is` of Fp4 = Fp2[s] / (s² - ξ). Three of them are the
//! coefficients of `1, w, w²`, where `w³ = s`.

use std::array;

use super::lines::{Line, Step, Walk, steps};
use super::{Quad, Shuffle, fp, z_bits};
use crate::curve::{Gt, Pair};

const fn shuffle(from: [u8; 4], by: [i8; 4]) -> Shuffle {
    Shuffle { from, by }
}

const SAME: [u8; 4] = [0, 1, 2, 3];

fn broadcast<Q: Quad>(value: &Q, lane: usize) -> Q {
    Q::mix([(value, &shuffle([lane as u8; 4], [1; 4]))])
}

/// The left factor of a product in Fp4: each coordinate in all lanes.
fn coordinates<Q: Quad>(value: &Q) -> [Q; 4] {
    [
        broadcast(value, 0),
        broadcast(value, 1),
        broadcast(value, 2),
        broadcast(value, 3),
    ]
}

fn times_i<Q: Quad>(value: &Q) -> Q {
    Q::mix([(value, &shuffle([1, 0, 3, 2], [-1, 1, -1, 1]))])
}

fn times_s<Q: Quad>(value: &Q) -> Q {
    Q::mix([
        (value, &shuffle([2, 2, 0, 1], [1; 4])),
        (value, &shuffle([3; 4], [-1, 1, 0, 0])),
    ])
}

/// The right factor of a product in Fp4: the value times `1, i, s, is`.
fn multiples<Q: Quad>(value: &Q) -> [Q; 4] {
    let by_s = times_s(value);
    [*value, times_i(value), by_s, times_i(&by_s)]
}

/// A sum of products in Fp4, of [`coordinates`] by [`multiples`].
fn sum_of_products<Q: Quad, const N: usize>(terms: [(&[Q; 4], &[Q; 4]); N]) -> Q {
    let products =
        terms.map(|(left, right)| array::from_fn::<_, 4, _>(|at| (&left[at], &right[at])));
    Q::dot(products.as_flattened())
}

/// For `value = a + bs`: `(a + b)(a + ξb)` in the low lanes and `ab` in the high ones.
fn square_parts<Q: Quad>(value: &Q) -> Q {
    let reals = Q::mix([
        (value, &shuffle([0; 4], [1; 4])),
        (value, &shuffle([2; 4], [1, 1, 0, 0])),
    ]);
    let imaginaries = Q::mix([
        (value, &shuffle([1; 4], [1; 4])),
        (value, &shuffle([3; 4], [1, 1, 0, 0])),
    ]);
    let right = Q::mix([
        (value, &shuffle(SAME, [1; 4])),
        (value, &shuffle([2; 4], [1, 1, 0, 0])),
        (value, &shuffle([3; 4], [-1, 1, 0, 0])),
    ]);
    Q::dot(&[(&reals, &right), (&imaginaries, &times_i(&right))])
}

/// `3x² - 2 conj(other)`, from the [`square_parts`] of `x`. With those as `u` and `t`,
/// `x² = (u - t - ξt) + 2ts`.
fn cyclotomic_coefficient<Q: Quad>(parts: &Q, other: &Q) -> Q {
    Q::mix([
        (parts, &shuffle(SAME, [3, 3, 6, 6])),
        (parts, &shuffle([2; 4], [-6, -3, 0, 0])),
        (parts, &shuffle([3; 4], [3, -6, 0, 0])),
        (other, &shuffle(SAME, [-2, -2, 2, 2])),
    ])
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
            Q::mix([(&self.0[power], &shuffle(SAME, signs[power]))])
        }))
    }

    fn times(&self, other: &Self) -> Self {
        let [a, b, c] = &self.0.each_ref().map(coordinates);
        let [x, y, z] = &other.0.each_ref().map(multiples);
        let (sy, sz) = (&multiples(&y[2]), &multiples(&z[2]));
        Self([
            sum_of_products([(a, x), (b, sz), (c, sy)]),
            sum_of_products([(a, y), (b, x), (c, sz)]),
            sum_of_products([(a, z), (b, y), (c, x)]),
        ])
    }

    fn square(&self) -> Self {
        let [a, b, c] = &self.0;
        let (sc, c2) = (times_s(c), c.scaled(2));
        let (left_a, left_b, left_c) = (&coordinates(a), &coordinates(b), &coordinates(c));
        Self([
            sum_of_products([(left_a, &multiples(a)), (left_b, &multiples(&sc.scaled(2)))]),
            sum_of_products([
                (left_a, &multiples(&b.scaled(2))),
                (left_c, &multiples(&sc)),
            ]),
            sum_of_products([(left_a, &multiples(&c2)), (left_b, &multiples(b))]),
        ])
    }

    /// Times the line in one lane of `line`.
    fn times_line(&self, line: &Line<Q>, lane: usize) -> Self {
        let Line {
            constant,
            at_x,
            at_y,
        } = line;
        let [k0, k1, k2, k3, x0, x1] = &[
            &constant.re,
            &constant.im,
            &at_y.re,
            &at_y.im,
            &at_x.re,
            &at_x.im,
        ]
        .map(|part| broadcast(part, lane));
        let [a, b, c] = &[
            multiples(&self.0[0]),
            multiples(&self.0[1]),
            multiples(&self.0[2]),
        ];
        let coefficient = |own: &[Q; 4], lower: &[Q]| {
            Q::dot(&[
                (k0, &own[0]),
                (k1, &own[1]),
                (k2, &own[2]),
                (k3, &own[3]),
                (x0, &lower[0]),
                (x1, &lower[1]),
            ])
        };
        Self([
            coefficient(a, &b[2..]),
            coefficient(b, &c[2..]),
            coefficient(c, a),
        ])
    }

    /// Granger and Scott's squaring, which holds after the easy part of the final exponentiation.
    fn cyclotomic_square(&self) -> Self {
        let [a, b, c] = &self.0;
        let (a_parts, b_parts, c_parts) = (square_parts(a), square_parts(b), square_parts(c));
        // 3sc² + 2 conj(b).
        let middle = Q::mix([
            (&c_parts, &shuffle([2; 4], [6, 6, -6, -3])),
            (&c_parts, &shuffle([3; 4], [-6, 6, 3, -6])),
            (&c_parts, &shuffle([0, 0, 0, 1], [0, 0, 3, 3])),
            (b, &shuffle(SAME, [2, 2, -2, -2])),
        ]);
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
    let mut walks: Vec<_> = pairs
        .chunks(4)
        .map(|pairs| (Walk::<Q>::new(pairs.iter()), pairs.len()))
        .collect();
    let mut product = Packed::load(&Gt::one());
    for step in steps() {
        if step == Step::Double {
            product = product.square();
        }
        for (walk, lanes) in &mut walks {
            let line = walk.line(step);
            for lane in 0..*lanes {
                product = product.times_line(&line, lane);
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
