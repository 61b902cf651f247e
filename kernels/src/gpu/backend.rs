//! The curve operations on a device. From its first failure they run on the CPU.

use std::sync::Arc;

use super::Adapter;
use super::checked::Task;
use super::device::Device;
use super::programs::{PROGRAMS, Program, SUM_WIDTHS};
use crate::GpuFault;
use crate::arithmetic::{Arithmetic, Blst, Group, GroupArithmetic, Lists, Operand, Weight};
use crate::curve::{Dst, Fp, G2, Gt, Pair, Point};
use crate::lanes::decode::{needs_root, read_part, wants_larger_y};
use crate::lanes::multi_scalar::multi_scalar;
use crate::offload::{Failure, Health};

pub struct Gpu {
    pub(super) device: Device,
    pub health: Arc<Health>,
    pub(super) cpu: Arc<dyn Arithmetic>,
}

/// The number of parts in Fp of a coordinate.
fn degree<P: Point>() -> usize {
    P::COMPRESSED / 48
}

fn coordinates<'a, P: Point>(points: impl IntoIterator<Item = &'a P>) -> Vec<Fp> {
    points
        .into_iter()
        .flat_map(P::coordinates)
        .copied()
        .collect()
}

fn is_finite((p, q): &&Pair) -> bool {
    !p.is_infinity() && !q.is_infinity()
}

fn wrong_point() -> Failure {
    Failure::new(
        GpuFault::Damaged,
        "a point is not the one asked for, or not on the curve",
    )
}

/// A term that vanishes from an equation would pass a certificate that lacks a group's signatures.
fn lost_term() -> Failure {
    Failure::new(GpuFault::Damaged, "a term came back as the identity")
}

impl Gpu {
    pub fn open(
        adapter: &Adapter,
        health: Arc<Health>,
        cpu: Arc<dyn Arithmetic>,
    ) -> Result<Self, Failure> {
        let device = Device::open(adapter)?;
        Ok(Self {
            device,
            health,
            cpu,
        })
    }

    /// The most items that the device takes at once.
    pub fn lanes(&self) -> usize {
        self.device.max_lanes
    }

    /// The CPU may split hashing elsewhere than the device does, so a job that saw a failure must
    /// start again.
    fn attempt<T>(
        &self,
        on_device: impl FnOnce() -> Result<T, Failure>,
        on_cpu: impl FnOnce(&dyn Arithmetic) -> T,
    ) -> T {
        if self.health.fault().is_none() {
            match on_device() {
                Ok(result) => return result,
                Err(failure) => self.health.fail(failure),
            }
        }
        on_cpu(&*self.cpu)
    }

    fn run(
        &self,
        program: &'static Program,
        elements: &[Fp],
        flags: &[u128],
    ) -> Result<Vec<Fp>, Failure> {
        Task {
            program,
            elements,
            flags,
        }
        .run(&self.device, &self.health)
    }

    /// Runs a program that yields a point.
    fn points<P: Point>(
        &self,
        program: &'static Program,
        elements: &[Fp],
        flags: &[u128],
    ) -> Result<Vec<P>, Failure> {
        let outputs = self.run(program, elements, flags)?;
        let points: Vec<_> = outputs.chunks(3 * degree::<P>()).map(P::jacobian).collect();
        let points = P::to_affine(&points);
        let on_curve = points.iter().all(P::is_on_curve);
        on_curve.then_some(points).ok_or_else(wrong_point)
    }

    /// Only square roots are worth the device: blst reads every other form.
    fn decompress<P: Point>(&self, encodings: &[&[u8]]) -> Result<Vec<Option<P>>, Failure> {
        let read_x = |bytes: &[u8]| -> Option<Vec<Fp>> {
            let part = |part| Some(Fp::from_integer(&read_part(bytes, part)?));
            needs_root::<P>(bytes).then(|| (0..degree::<P>()).map(part).collect())?
        };
        let mut points = vec![None; encodings.len()];
        let (mut places, mut xs, mut flags) = (Vec::new(), Vec::new(), Vec::new());
        for (place, bytes) in encodings.iter().enumerate() {
            if let Some(x) = read_x(bytes) {
                places.push(place);
                xs.extend(x);
                flags.push(wants_larger_y(bytes).into());
            } else {
                points[place] = P::decode(bytes);
            }
        }
        let ys = self.run(&PROGRAMS.of::<P>().solve, &xs, &flags)?;
        let solved = xs.chunks(degree::<P>()).zip(ys.chunks(degree::<P>()));
        for (place, (x, y)) in places.into_iter().zip(solved) {
            if y.iter().any(|part| *part != Fp::default()) {
                let mut point = P::default();
                point.coordinates_mut().copy_from_slice(&[x, y].concat());
                if !point.is_on_curve() || point.compress() != encodings[place] {
                    return Err(wrong_point());
                }
                points[place] = Some(point);
            }
        }
        Ok(points)
    }

    /// Sums each list as a tree, with one run for each level.
    fn sum_trees<P: Point>(&self, mut lists: Vec<Vec<P>>) -> Result<Vec<P>, Failure> {
        loop {
            let mut long: Vec<&mut Vec<P>> =
                lists.iter_mut().filter(|list| list.len() > 1).collect();
            if long.is_empty() {
                return Ok(lists
                    .iter_mut()
                    .map(|list| list.pop().unwrap_or_default())
                    .collect());
            }
            let mean = long
                .iter()
                .map(|list| list.len())
                .sum::<usize>()
                .div_ceil(long.len());
            let choice = SUM_WIDTHS.iter().position(|&width| width >= mean);
            let choice = choice.unwrap_or(SUM_WIDTHS.len() - 1);
            let width = SUM_WIDTHS[choice];
            for list in &mut long {
                list.resize(list.len().next_multiple_of(width), P::default());
            }
            // A lane that lost an operand would pass an item that lacks that key's signature. So
            // each sum is made again, backwards, in another lane.
            let operands = long.iter().flat_map(|list| list.iter());
            let operands = coordinates(operands.clone().chain(operands.rev()));
            let mut sums: Vec<P> = self.points(&PROGRAMS.of::<P>().sum[choice], &operands, &[])?;
            let again = sums.split_off(sums.len() / 2);
            if !sums.iter().eq(again.iter().rev()) {
                return Err(wrong_point());
            }
            // Zeros read as infinity, and for Schnorr proofs infinity means "valid".
            let lanes = long.iter().flat_map(|list| list.chunks(width)).zip(&sums);
            let mut vanished = lanes.filter(|(_, sum)| sum.is_infinity());
            if vanished.any(|(lane, _)| !P::to_affine(&[P::sum(lane)])[0].is_infinity()) {
                return Err(wrong_point());
            }
            let mut sums = sums.into_iter();
            for list in long {
                *list = sums.by_ref().take(list.len() / width).collect();
            }
        }
    }

    /// The Miller product of each `rows` pairs.
    fn miller_rows(&self, pairs: &[&Pair], rows: usize) -> Result<Vec<Gt>, Failure> {
        let elements = pairs
            .iter()
            .flat_map(|(p, q)| p.coordinates().iter().chain(q.coordinates()));
        let elements: Vec<Fp> = elements.copied().collect();
        let read = |parts: &[Fp]| {
            let mut product = Gt::one();
            for (at, &part) in parts.iter().enumerate() {
                product.set_coefficient(at / 2, at % 2, part);
            }
            product.conjugate()
        };
        let outputs = self.run(&PROGRAMS.miller[rows - 1], &elements, &[])?;
        // The final exponentiation turns all of a subfield into one, and those have zero parts.
        // So do two pairs that cancel, which a caller can bring.
        for (parts, lane) in outputs.chunks(12).zip(pairs.chunks(rows)) {
            if parts.contains(&Fp::default()) {
                let lane = Vec::from_iter(lane.iter().copied().copied());
                let [found, expected] = [read(parts), Gt::miller(&lane)];
                if found.final_exponentiation() != expected.final_exponentiation() {
                    return Err(lost_term());
                }
            }
        }
        Ok(outputs.chunks(12).map(read).collect())
    }
}

impl<P: Group> GroupArithmetic<P> for Gpu {
    fn decode(&self, encodings: &[&[u8]]) -> Vec<Option<P>> {
        self.attempt(
            || self.decompress(encodings),
            |cpu| P::arithmetic(cpu).decode(encodings),
        )
    }

    fn in_subgroup(&self, points: &[P]) -> Vec<bool> {
        let on_device = || {
            let witnesses: Vec<P> =
                self.points(&PROGRAMS.of::<P>().subgroup, &coordinates(points), &[])?;
            let is_inside = |(point, [multiple, image]): (&P, &[P; 2])| {
                multiple.negate() == *image && image.is_infinity() == point.is_infinity()
            };
            Ok(points
                .iter()
                .zip(witnesses.as_chunks().0)
                .map(is_inside)
                .collect())
        };
        self.attempt(on_device, |cpu| P::arithmetic(cpu).in_subgroup(points))
    }

    fn scale(&self, terms: &[(P, Weight)]) -> Vec<P> {
        let on_device = || {
            let is_long = terms.iter().any(|(_, weight)| weight.digits() > 32);
            let flags: Vec<u128> = terms.iter().map(|(_, weight)| weight.flags()).collect();
            let points = coordinates(terms.iter().map(|(point, _)| point));
            let program = &PROGRAMS.of::<P>().scale[usize::from(is_long)];
            let scaled: Vec<P> = self.points(program, &points, &flags)?;
            let is_lost = |(term, scaled): (&(P, Weight), &P)| {
                scaled.is_infinity() && !P::arithmetic(&Blst).scale(&[*term])[0].is_infinity()
            };
            if terms.iter().zip(&scaled).any(is_lost) {
                return Err(lost_term());
            }
            Ok(scaled)
        };
        self.attempt(on_device, |cpu| P::arithmetic(cpu).scale(terms))
    }

    fn sums(&self, points: &[P], lists: &Lists) -> Vec<P> {
        let gather = |list: &[Operand]| {
            let operands = list
                .iter()
                .map(|at| points[at.index()].negate_if(at.is_negative()));
            operands.collect()
        };
        self.attempt(
            || self.sum_trees(lists.iter().map(gather).collect()),
            |cpu| P::arithmetic(cpu).sums(points, lists),
        )
    }

    fn multi_scalar(&self, terms: &[(P, [u64; 4])]) -> P {
        multi_scalar(self, terms)
    }
}

impl Arithmetic for Gpu {
    fn start_hash(&self, messages: &[&[u8]], dst: &Dst) -> Vec<G2> {
        let on_device = || {
            let elements = messages
                .iter()
                .flat_map(|message| dst.hash_to_field(message));
            let elements: Vec<Fp> = elements.flatten().collect();
            let started: Vec<G2> = self.points(&PROGRAMS.start_hash, &elements, &[])?;
            if started.iter().any(G2::is_infinity) {
                return Err(lost_term());
            }
            Ok(started)
        };
        self.attempt(on_device, |cpu| cpu.start_hash(messages, dst))
    }

    fn finish_hash(&self, points: &[G2]) -> Vec<G2> {
        let on_device = || {
            let finish =
                |elements: Vec<Fp>| self.points::<G2>(&PROGRAMS.finish_hash, &elements, &[]);
            let finished = finish(coordinates(points))?;
            // Only a point with no part in the subgroup should vanish, and that one does so again.
            let vanished = (points.iter().zip(&finished))
                .filter(|(point, finished)| finished.is_infinity() && !point.is_infinity());
            let again = finish(coordinates(vanished.map(|(point, _)| point)))?;
            if !again.iter().all(G2::is_infinity) {
                return Err(lost_term());
            }
            Ok(finished)
        };
        self.attempt(on_device, |cpu| cpu.finish_hash(points))
    }

    fn miller(&self, pairs: &[Pair]) -> Gt {
        let on_device = || {
            let finite: Vec<&Pair> = pairs.iter().filter(is_finite).collect();
            // Two pairs in a lane share their squarings, which pays once lanes are not idle.
            let rows = if finite.len() > self.lanes() / 4 {
                2
            } else {
                1
            };
            let (whole, odd) = finite.split_at(finite.len() - finite.len() % rows);
            let last = odd.iter().map(|&&pair| self.cpu.miller(&[pair]));
            Ok(Gt::product(
                self.miller_rows(whole, rows)?.into_iter().chain(last),
            ))
        };
        self.attempt(on_device, |cpu| cpu.miller(pairs))
    }

    fn miller_each(&self, products: &[[Pair; 2]]) -> Vec<Gt> {
        let on_device = || {
            let is_whole = |pairs: &&[Pair; 2]| pairs.iter().all(|pair| is_finite(&pair));
            let whole: Vec<&Pair> = products.iter().filter(is_whole).flatten().collect();
            let mut results = self.miller_rows(&whole, 2)?.into_iter();
            let result = |pairs| match is_whole(&pairs) {
                true => results.next(),
                false => Some(self.cpu.miller(pairs)),
            };
            Ok(products.iter().filter_map(result).collect())
        };
        self.attempt(on_device, |cpu| cpu.miller_each(products))
    }

    fn final_exponentiation(&self, value: &Gt) -> Gt {
        self.cpu.final_exponentiation(value)
    }

    fn is_device(&self) -> bool {
        true
    }
}
