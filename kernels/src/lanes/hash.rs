//! Hashing to G2 (RFC 9380, `BLS12381G2_XMD:SHA-256_SSWU_RO_`), from the field elements on.

use super::affine::Affine;
use super::coordinate::Coordinate;
use super::jacobian::Jacobian;
use super::{Field, Fp2, Lanes, Simd, fp};
use crate::curve::{Fp, G2, Words, words};

/// `√-125`, where 125 is the cube of the norm of the map's constant `Z`.
const ROOT_OF_MINUS_125: Words = words(
    "810e5a23cbb86fd12ded1af502287a397ed25c1d6fe0444e38c48e9c7ddb3c27cfebdd464e90f201fda0eb6983f2533",
);

/// The RFC's `map_to_curve` of each element.
pub fn map_to_curve<L: Simd>(elements: &[[Fp; 2]]) -> Vec<G2> {
    let load =
        |elements: &[[Fp; 2]]| Fp2::from_parts(|part| fp::load(elements.iter().map(|u| &u[part])));
    let inputs: Vec<Fp2<L>> = elements.chunks(L::WIDTH).map(load).collect();
    Affine::store(&Jacobian::to_affine(&map(&inputs)), elements.len())
}

/// [`map_to_curve`] within the lanes.
pub fn map<L: Lanes>(inputs: &[Fp2<L>]) -> Vec<Jacobian<Fp2<L>>> {
    let curve = IsogenousCurve::<L>::new();
    let (numerators, mut inverses): (Vec<_>, Vec<_>) =
        inputs.iter().map(|u| curve.first_x(u)).unzip();
    Fp2::invert_all(&mut inverses);

    let mut xs: Vec<Fp2<L>> = numerators
        .iter()
        .zip(&inverses)
        .map(|(numerator, inverse)| numerator.times(inverse))
        .collect();
    let norms: Vec<L> = xs.iter().map(|x| curve.right_side(x).norm()).collect();
    let mut norm_roots = L::roots(&norms);
    for (at, u) in inputs.iter().enumerate() {
        let no_root = !norm_roots[at].square().minus(&norms[at]).zeros();
        curve.take_second_x(no_root, u, &mut xs[at], &mut norm_roots[at]);
    }

    let squares: Vec<Fp2<L>> = xs.iter().map(|x| curve.right_side(x)).collect();
    let ys = Fp2::roots_from_norms(&squares, &norm_roots);
    let points = xs.into_iter().zip(ys).zip(inputs).map(|((x, mut y), u)| {
        y.negate_lanes(sign(&y) ^ sign(u));
        isogeny(&Affine { x, y })
    });
    points.collect()
}

/// `y² = x³ + ax + b`, which the simplified SWU map lands on, with the map's constant `z`.
struct IsogenousCurve<L> {
    a: Fp2<L>,
    b: Fp2<L>,
    z: Fp2<L>,
}

impl<L: Lanes> IsogenousCurve<L> {
    fn new() -> Self {
        Self {
            a: Fp2::small(0, 240),
            b: Fp2::small(1012, 1012),
            z: Fp2::small(2, 1).scaled(-1),
        }
    }

    /// The first candidate for `x`, as a fraction.
    fn first_x(&self, u: &Fp2<L>) -> (Fp2<L>, Fp2<L>) {
        let t = self.z.times(&u.square());
        let sum = t.square().plus(&t);
        let mut denominator = sum.scaled(-1);
        denominator.replace(sum.zeros(), &self.z);
        (
            self.b.times(&sum.plus(&Fp2::one())),
            self.a.times(&denominator),
        )
    }

    fn right_side(&self, x: &Fp2<L>) -> Fp2<L> {
        x.square().plus(&self.a).times(x).plus(&self.b)
    }

    /// An element of Fp2 is a square if its norm is. The second candidate's right side is the
    /// first's times `(zu²)³`, so one power gives the root of whichever norm has one.
    fn take_second_x(&self, lanes: L::Mask, u: &Fp2<L>, x: &mut Fp2<L>, norm_root: &mut L) {
        let u_norm = u.norm();
        let factor = u_norm
            .square()
            .times(&u_norm)
            .times(&L::constant(&ROOT_OF_MINUS_125));
        norm_root.replace(lanes, &norm_root.times(&factor));
        x.replace(lanes, &self.z.times(&u.square()).times(x));
    }
}

/// The RFC's `sgn0`.
fn sign<L: Lanes>(value: &Fp2<L>) -> L::Mask {
    value.re.odd() | (value.re.zeros() & value.im.odd())
}

/// The RFC's 3-isogeny in Vélu's form, whose constants are small. With `e = x + 6 - 6i`, `v = 48i`
/// and `u = 16 + 16i`, the image is `((x + v/e + u/e²) / 9, -y (1 - v/e² - 2u/e³) / 27)`.
fn isogeny<L: Lanes>(Affine { x, y }: &Affine<Fp2<L>>) -> Jacobian<Fp2<L>> {
    let e = x.plus(&Fp2::small(6, 6).conjugate());
    let (ee, ve, u) = (e.square(), e.times(&Fp2::small(0, 48)), Fp2::small(16, 16));
    Jacobian {
        x: Fp2::linear([(1, &x.times(&ee)), (1, &ve), (1, &u)]),
        y: y.times(&Fp2::linear([(1, &ee.times(&e)), (-1, &ve), (-2, &u)])),
        z: e.scaled(-3),
    }
}

/// The RFC's `clear_cofactor`: `(z² - z - 1) P + (z - 1) ψP + 2ψ²P`.
pub fn clear_cofactor<L: Lanes>(point: &Affine<Fp2<L>>) -> Jacobian<Fp2<L>> {
    let psi = point.psi();
    let inner = point.times_z().plus_affine(&psi.negate());
    let rest = Jacobian::from(&psi.psi())
        .double()
        .plus_affine(&point.negate());
    inner.times_z().plus(&inner).plus(&rest)
}
