//! The formulas that run on a device, each with two lanes whose results are known.

use std::array;
use std::iter::repeat_with;
use std::sync::LazyLock;

use super::model;
use super::tape::Tape;
use super::wire::{Condition, Wire, record};
use crate::curve::{Dst, Fp, G1, Point};
use crate::lanes::affine::Affine;
use crate::lanes::coordinate::Coordinate;
use crate::lanes::jacobian::Jacobian;
use crate::lanes::lines::Walk;
use crate::lanes::miller::Fp12;
use crate::lanes::{Field, Fp2, decode, hash};

/// The numbers of points that one lane can sum.
pub const SUM_WIDTHS: [usize; 3] = [2, 4, 8];

/// The flags of the two planted lanes.
const PLANTED_FLAGS: [u128; 2] = [u128::MAX / 7, !(u128::MAX / 7)];

pub static PROGRAMS: LazyLock<Programs> = LazyLock::new(Programs::record);

pub struct Programs {
    /// For G1 and for G2.
    curves: [CurvePrograms; 2],
    /// Two elements of Fp2 to the sum of their images on the curve.
    pub start_hash: Program,
    pub finish_hash: Program,
    /// One pair, or two, to the conjugate of their Miller product. No point is infinity.
    pub miller: [Program; 2],
}

/// Points go in affine and come out Jacobian: the host shares one inversion among all lanes.
pub struct CurvePrograms {
    /// `x` to `y`, or to zero if there is none. The first flag asks for the larger.
    pub solve: Program,
    /// Two points that are opposite if the input is in the subgroup. The host compares them, since
    /// one truth value on the device could flip.
    pub subgroup: Program,
    /// By 32 and by 64 digits. The flags are the digits' rotations, and from the 64th their signs.
    pub scale: [Program; 2],
    pub sum: [Program; SUM_WIDTHS.len()],
}

/// A formula whose last input is a nonce, and whose last output is the [`seal`] of the other inputs
/// and then of the other outputs.
pub struct Program {
    pub tape: Tape,
    /// One lane that an honest caller could send, and one that differs or must fail.
    pub planted: [Planted; 2],
}

pub struct Planted {
    pub inputs: Vec<Fp>,
    pub flags: u128,
    pub outputs: Vec<Fp>,
}

/// `nonce + n value₁ + … + 1 valueₙ`, which ties a lane's values to this run and this lane.
pub fn seal<T: Copy>(nonce: T, values: &[T], plus: impl Fn(&T, &T) -> T) -> T {
    let mut running = values[0];
    let mut sealed = plus(&nonce, &running);
    for value in &values[1..] {
        running = plus(&running, value);
        sealed = plus(&sealed, &running);
    }
    sealed
}

impl Program {
    fn record(samples: [Vec<Fp>; 2], formula: impl FnOnce() -> Vec<Wire>) -> Self {
        let recording = record(|| {
            let mut outputs = formula();
            let inputs = Wire::inputs_so_far();
            let of_inputs = seal(Wire::input(), &inputs, Wire::plus);
            outputs.push(seal(of_inputs, &outputs, Wire::plus));
            outputs
        });
        let planted = array::from_fn(|at| {
            let (inputs, flags) = (samples[at].clone(), PLANTED_FLAGS[at]);
            let with_nonce = [&inputs[..], &[Fp::default()]].concat();
            assert_eq!(with_nonce.len(), recording.inputs);
            let mut outputs = model::evaluate(&recording, &with_nonce, flags);
            outputs.pop();
            Planted {
                inputs,
                flags,
                outputs,
            }
        });
        Self {
            tape: Tape::assemble(&recording),
            planted,
        }
    }

    /// The elements that a lane takes, without the nonce.
    pub fn inputs(&self) -> usize {
        self.planted[0].inputs.len()
    }
}

impl Programs {
    pub fn of<P: Point>(&self) -> &CurvePrograms {
        &self.curves[P::COMPRESSED / G1::COMPRESSED - 1]
    }

    fn record() -> Self {
        let dst = Dst::new(b"planted");
        let [first, second] = [b"a", b"b"].map(|message| dst.hash_to_g2(&[message])[0]);
        let pair =
            |hash: crate::curve::G2| [G1::generator().coordinates(), hash.coordinates()].concat();
        let elements = [b"a", b"b"].map(|message| dst.hash_to_field(message).concat());

        let miller = |rows: usize| {
            let samples = [first, second].map(|hash| pair(hash).repeat(rows));
            Program::record(samples, || miller_product(rows))
        };
        Self {
            curves: [
                CurvePrograms::record::<Wire>(G1::generator()),
                CurvePrograms::record::<Fp2<Wire>>(first),
            ],
            start_hash: Program::record(elements, || {
                let images = hash::map::<Wire>(&[element(), element()]);
                jacobian_parts(&images[0].plus(&images[1]))
            }),
            finish_hash: Program::record(
                [first, stranger()].map(|point| point.coordinates().to_vec()),
                || jacobian_parts(&hash::clear_cofactor::<Wire>(&point())),
            ),
            miller: [1, 2].map(miller),
        }
    }
}

impl CurvePrograms {
    fn record<C: Coordinate<Base = Wire, Mask = Condition>>(member: C::Point) -> Self {
        let points = [member, stranger()].map(|point| point.coordinates().to_vec());
        let rootless = small_xs::<C::Point>().find(|(_, point)| point.is_none());
        let mut rootless_x = vec![Fp::default(); C::DEGREE];
        rootless_x[0] = Fp::from_integer(&[rootless.map_or(0, |(x, _)| x.into()), 0, 0, 0, 0, 0]);

        let scale = |digits: u32| {
            let digit = |place: u32| [place, 64 + place].map(Condition::flag);
            Program::record(points.clone(), || {
                jacobian_parts(&Jacobian::<C>::weighted(&point(), digits, digit))
            })
        };
        let sum = |width: usize| {
            let samples = [points[0].repeat(width), points.concat().repeat(width / 2)];
            Program::record(samples, || {
                let first = Jacobian::<C>::from(&point());
                jacobian_parts(&(1..width).fold(first, |sum, _| sum.plus_affine(&point())))
            })
        };
        Self {
            solve: Program::record([points[0][..C::DEGREE].to_vec(), rootless_x], || {
                let (mut y, found) =
                    decode::solve_for_y::<C>(&[element()], |_| Condition::flag(0))[0];
                y.replace(!found, &C::zero());
                parts(&[y])
            }),
            subgroup: Program::record(points.clone(), || {
                let (multiple, image) = C::subgroup_witnesses(&point());
                [multiple, Jacobian::from(&image)]
                    .iter()
                    .flat_map(jacobian_parts)
                    .collect()
            }),
            scale: [32, 64].map(scale),
            sum: SUM_WIDTHS.map(sum),
        }
    }
}

/// Each `x` from 1, with its point if it has one.
fn small_xs<P: Point>() -> impl Iterator<Item = (u8, Option<P>)> {
    (1..=u8::MAX).map(|x| {
        let mut bytes = vec![0; P::COMPRESSED];
        (bytes[0], bytes[P::COMPRESSED - 1]) = (0x80, x);
        (x, P::decode(&bytes))
    })
}

/// A point of the curve outside the subgroup.
fn stranger<P: Point>() -> P {
    let mut points = small_xs::<P>().filter_map(|(_, point)| point);
    let outside = points.find(|point| !point.in_subgroup());
    outside.expect("nearly every point is outside")
}

fn element<C: Coordinate<Base = Wire>>() -> C {
    let parts: Vec<Wire> = repeat_with(Wire::input).take(C::DEGREE).collect();
    C::from_parts(|part| parts[part])
}

fn point<C: Coordinate<Base = Wire>>() -> Affine<C> {
    Affine {
        x: element(),
        y: element(),
    }
}

fn parts<C: Coordinate<Base = Wire>>(elements: &[C]) -> Vec<Wire> {
    let of_each = elements.iter();
    of_each
        .flat_map(|element| (0..C::DEGREE).map(|part| *element.part(part)))
        .collect()
}

fn jacobian_parts<C: Coordinate<Base = Wire>>(point: &Jacobian<C>) -> Vec<Wire> {
    parts(&[point.x, point.y, point.z])
}

fn miller_product(rows: usize) -> Vec<Wire> {
    let start = || {
        let (p, q) = (point::<Wire>(), point::<Fp2<Wire>>());
        Walk::starting_at([p.x, p.y], [q.x, q.y, Fp2::one()])
    };
    let mut walks: Vec<_> = repeat_with(start).take(rows).collect();
    let product = Fp12::miller_loop(|step, product| {
        for walk in &mut walks {
            *product = product.times_line(&walk.line(step));
        }
    });
    parts(&product.0)
}
