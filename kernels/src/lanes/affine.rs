//! Affine points, and additions that share one inversion.

use super::coordinate::{Coordinate, SimdCoordinate};
use super::jacobian::Jacobian;
use super::lines::LineField;
use super::{Bits, Field, Fp2, Lanes, fp};
use crate::curve::{Point, Words, words};

/// `ξ^((1 - p) / 3)`, which is imaginary, and the two parts of `ξ^((1 - p) / 2)`.
const PSI_X: Words = words(
    "1a0111ea397fe699ec02408663d4de85aa0d857d89759ad4897d29650fb85f9b409427eb4f49fffd8bfd00000000aaad",
);
const PSI_Y_RE: Words = words(
    "135203e60180a68ee2e9c448d77a2cd91c3dedd930b1cf60ef396489f61eb45e304466cf3e67fa0af1ee7b04121bdea2",
);
const PSI_Y_IM: Words = words(
    "6af0e0437ff400b6831e36d6bd17ffe48395dabc2d3435e77f76e17009241c5ee67992f72ec05f4c81084fbede3cc09",
);

/// Infinity is (0, 0). Both curves have odd order, so no other point has `y = 0`.
#[derive(Clone, Copy)]
pub struct Affine<C> {
    pub x: C,
    pub y: C,
}

impl<C: Coordinate> Affine<C> {
    pub fn infinite(&self) -> C::Mask {
        self.y.zeros()
    }

    pub fn negate(&self) -> Self {
        Self {
            x: self.x,
            y: self.y.scaled(-1),
        }
    }

    pub fn rotate(&self) -> Self {
        let rotation = C::rotation();
        Self {
            x: C::from_parts(|part| self.x.part(part).times(&rotation)),
            y: self.y,
        }
    }

    /// Times the magnitude of `z`.
    pub fn times_z(&self) -> Jacobian<C> {
        Jacobian::from(self).z_ladder(|sum| sum.plus_affine(self))
    }
}

impl<C: SimdCoordinate> Affine<C> {
    /// Loads up to a lane count of points. Lanes left over hold infinity.
    pub fn load<'a>(points: impl Iterator<Item = &'a C::Point> + Clone) -> Self {
        let load = |index: usize| fp::load(points.clone().map(|point| &point.coordinates()[index]));
        Self {
            x: C::from_parts(load),
            y: C::from_parts(|part| load(C::DEGREE + part)),
        }
    }

    /// The first `count` points of these vectors.
    pub fn store(vectors: &[Self], count: usize) -> Vec<C::Point> {
        let mut points = vec![C::Point::default(); count];
        for (vector, points) in vectors.iter().zip(points.chunks_mut(C::WIDTH)) {
            let parts = [&vector.x, &vector.y]
                .into_iter()
                .flat_map(|c| (0..C::DEGREE).map(|part| c.part(part)));
            for (index, part) in parts.enumerate() {
                for (point, value) in points.iter_mut().zip(fp::store(part)) {
                    point.coordinates_mut()[index] = value;
                }
            }
        }
        points
    }

    fn replace(&mut self, lanes: Bits, with: &Self) {
        if lanes != 0 {
            self.x.replace(lanes, &with.x);
            self.y.replace(lanes, &with.y);
        }
    }

    /// Adds each right point to its left one.
    pub fn add_all(pairs: &mut [(Self, Self)]) {
        let mut runs: Vec<C> = pairs.iter().map(|(a, b)| b.x.minus(&a.x)).collect();
        let vertical: Vec<Bits> = runs.iter().map(C::zeros).collect();
        for ((run, &vertical), (a, _)) in runs.iter_mut().zip(&vertical).zip(&*pairs) {
            if vertical != 0 {
                run.replace(vertical, &a.y.scaled(2));
            }
        }
        C::invert_all(&mut runs);

        for (((a, b), inverse_run), vertical) in pairs.iter_mut().zip(&runs).zip(vertical) {
            let mut rise = b.y.minus(&a.y);
            let mut opposite = 0;
            if vertical != 0 {
                opposite = vertical & !rise.zeros();
                rise.replace(vertical, &a.x.square().scaled(3));
            }
            let slope = rise.times(inverse_run);
            let x = C::linear([(1, &slope.square()), (-1, &a.x), (-1, &b.x)]);
            let mut sum = Self {
                y: slope.times(&a.x.minus(&x)).minus(&a.y),
                x,
            };
            if opposite != 0 {
                sum.replace(
                    opposite,
                    &Self {
                        x: C::zero(),
                        y: C::zero(),
                    },
                );
            }
            sum.replace(a.infinite(), b);
            sum.replace(b.infinite(), a);
            *a = sum;
        }
    }
}

impl<L: Lanes> Affine<Fp2<L>> {
    /// The Frobenius map, carried over to the twist.
    pub fn psi(&self) -> Self {
        let swapped = Fp2 {
            re: self.x.im,
            im: self.x.re,
        };
        Self {
            x: swapped.times_base(&L::constant(&PSI_X)),
            y: self
                .y
                .conjugate()
                .times(&Fp2::constant(&PSI_Y_RE, &PSI_Y_IM)),
        }
    }
}
