//! Points as `(x / z², y / z³)`, for chains of doublings and additions.

use super::affine::Affine;
use super::coordinate::{Coordinate, SimdCoordinate};
use super::{Mask, z_bits};
use crate::arithmetic::Weight;

/// Infinity has `z = 0`.
#[derive(Clone, Copy)]
pub struct Jacobian<C> {
    pub x: C,
    pub y: C,
    pub z: C,
}

impl<C: Coordinate> From<&Affine<C>> for Jacobian<C> {
    fn from(point: &Affine<C>) -> Self {
        let mut z = C::one();
        z.replace(point.infinite(), &point.y);
        Self {
            x: point.x,
            y: point.y,
            z,
        }
    }
}

impl<C: Coordinate> Jacobian<C> {
    pub fn infinite(&self) -> C::Mask {
        self.z.zeros()
    }

    pub fn to_affine(points: &[Self]) -> Vec<Affine<C>> {
        let mut inverses: Vec<C> = points.iter().map(|point| point.z).collect();
        C::invert_all(&mut inverses);
        let convert = |(point, inverse): (&Self, &mut C)| {
            inverse.replace(point.infinite(), &point.z);
            let square = inverse.square();
            Affine {
                x: point.x.times(&square),
                y: point.y.times(&square.times(inverse)),
            }
        };
        points.iter().zip(&mut inverses).map(convert).collect()
    }

    pub fn double(&self) -> Self {
        let slope = self.x.square().scaled(3);
        let yy = self.y.square();
        let xyy = self.x.times(&yy);
        let x = C::linear([(1, &slope.square()), (-8, &xyy)]);
        let rise = slope.times(&C::linear([(4, &xyy), (-1, &x)]));
        Self {
            y: C::linear([(1, &rise), (-8, &yy.square())]),
            z: self.y.scaled(2).times(&self.z),
            x,
        }
    }

    pub fn plus(&self, other: &Self) -> Self {
        let zz = other.z.square();
        let ours = Affine {
            x: self.x.times(&zz),
            y: self.y.times(&zz.times(&other.z)),
        };
        let theirs = Affine {
            x: other.x,
            y: other.y,
        };
        let mut sum = self.chord(&ours, &theirs, &self.z.times(&other.z));
        sum.replace(self.infinite(), || *other);
        sum.replace(other.infinite(), || *self);
        sum
    }

    pub fn plus_affine(&self, other: &Affine<C>) -> Self {
        let mut sum = self.chord(
            &Affine {
                x: self.x,
                y: self.y,
            },
            other,
            &self.z,
        );
        sum.replace(self.infinite(), || Self::from(other));
        sum.replace(other.infinite(), || *self);
        sum
    }

    /// Adds two finite points. `ours` is `self` over the common denominator `z`, and `theirs` still
    /// lacks the factor `self.z` of it.
    fn chord(&self, ours: &Affine<C>, theirs: &Affine<C>, z: &C) -> Self {
        let zz = self.z.square();
        let run = theirs.x.times(&zz).minus(&ours.x);
        let rise = theirs.y.times(&zz.times(&self.z)).minus(&ours.y);
        let run_squared = run.square();
        let run_cubed = run_squared.times(&run);
        let base = ours.x.times(&run_squared);
        let x = C::linear([(1, &rise.square()), (-1, &run_cubed), (-2, &base)]);
        let y = C::dot(&[(&rise, &base.minus(&x)), (&ours.y, &run_cubed.scaled(-1))]);
        // Opposite points need no care: their run is zero, and so is the sum's `z`.
        let mut sum = Self {
            x,
            y,
            z: z.times(&run),
        };
        sum.replace(run.zeros() & rise.zeros() & !z.zeros(), || self.double());
        sum
    }

    fn replace(&mut self, lanes: C::Mask, with: impl FnOnce() -> Self) {
        if lanes.may_be_set() {
            let with = with();
            self.x.replace(lanes, &with.x);
            self.y.replace(lanes, &with.y);
            self.z.replace(lanes, &with.z);
        }
    }

    /// Times the magnitude of `z`.
    pub fn times_z(&self) -> Self {
        self.z_ladder(|sum| sum.plus(self))
    }

    /// [`Jacobian::times_z`], with `add` adding `self`.
    pub fn z_ladder(&self, add: impl Fn(&Self) -> Self) -> Self {
        let mut sum = *self;
        for bit in z_bits() {
            sum = if bit {
                add(&sum.double())
            } else {
                sum.double()
            };
        }
        sum
    }

    /// `point` times a [`Weight`] of `digits` digits. `digit` says which lanes have a rotated and
    /// which a negative digit at a place.
    pub fn weighted(point: &Affine<C>, digits: u32, digit: impl Fn(u32) -> [C::Mask; 2]) -> Self {
        let rotated_x = point.rotate().x;
        let times_digit = |place: u32| {
            let [rotated, negative] = digit(place);
            let mut multiple = *point;
            multiple.x.replace(rotated, &rotated_x);
            multiple.y.negate_lanes(negative);
            multiple
        };
        let mut sum = Self::from(&times_digit(digits - 1));
        for place in (0..digits - 1).rev() {
            sum = sum.double().plus_affine(&times_digit(place));
        }
        sum
    }
}

impl<C: SimdCoordinate> Jacobian<C> {
    /// Up to a lane count of points, each times its weight. There is at least one.
    pub fn scale(terms: &[(C::Point, Weight)]) -> Self {
        let point = Affine::load(terms.iter().map(|(point, _)| point));
        Self::weighted(&point, terms[0].1.digits(), |place| {
            let digit = |lane: usize| terms[lane.min(terms.len() - 1)].1.digit(place);
            [
                C::mask(|lane| digit(lane).rotated),
                C::mask(|lane| digit(lane).negative),
            ]
        })
    }
}
