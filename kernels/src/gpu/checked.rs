//! Running a program over many items, and trusting none of its output unchecked.
//!
//! Two planted lanes, at random places in each run, show that the device computes rightly. Each
//! lane's seal shows that its inputs arrived, and that its outputs are whole and of this run.

use std::array;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use rand::Rng;

use super::device::{Device, Run};
use super::limbs::{QUADS, Quad, pack, unpack};
use super::programs::{Planted, Program, seal};
use super::tape::{CONSTANTS_START, FLAGS, start_of};
use crate::GpuFault;
use crate::curve::Fp;
use crate::offload::{Failure, Health};

/// A program's inputs for many items, end to end.
pub struct Task<'a> {
    pub program: &'static Program,
    pub elements: &'a [Fp],
    /// One for each item, or none.
    pub flags: &'a [u128],
}

enum Lane {
    Item(usize),
    Planted(&'static Planted),
}

struct Flight {
    run: Run,
    /// Each with the seal of its inputs.
    lanes: Vec<(Lane, Fp)>,
}

impl Task<'_> {
    /// The items' outputs, end to end. Each run is packed and uploaded while the last computes.
    pub fn run(&self, device: &Device, health: &Health) -> Result<Vec<Fp>, Failure> {
        let count = self.elements.len() / self.program.inputs();
        let room = device.capacity(&self.program.tape, self.program.planted.len());
        let length = count.div_ceil(count.div_ceil(room).max(1)).max(1);
        let mut outputs = Vec::new();
        let mut waiting = None;
        for start in (0..count).step_by(length) {
            let next = self.launch(device, health, start..count.min(start + length))?;
            if let Some(flight) = waiting.replace(next) {
                land(device, health, flight, &mut outputs)?;
            }
        }
        if let Some(flight) = waiting {
            land(device, health, flight, &mut outputs)?;
        }
        Ok(outputs)
    }

    fn launch(
        &self,
        device: &Device,
        health: &Health,
        items: Range<usize>,
    ) -> Result<Flight, Failure> {
        let (tape, rng) = (&self.program.tape, &mut rand::rng());
        let mut lanes: Vec<Lane> = items.map(Lane::Item).collect();
        for planted in &self.program.planted {
            lanes.insert(rng.random_range(0..=lanes.len()), Lane::Planted(planted));
        }
        let with_nonce = |lane| {
            (
                lane,
                Fp::from_montgomery([rng.random(), rng.random(), 0, 0, 0, 0]),
            )
        };
        let mut lanes: Vec<(Lane, Fp)> = lanes.into_iter().map(with_nonce).collect();

        let (count, width) = (lanes.len(), self.program.inputs());
        let mut image = vec![Quad::default(); start_of(tape.outputs.start, count)];
        image[0][0] = count as u32;
        image[CONSTANTS_START..][..tape.constants.len()].copy_from_slice(&tape.constants);
        for (at, (lane, sealed)) in lanes.iter_mut().enumerate() {
            let (elements, flags) = match *lane {
                Lane::Item(item) => (
                    &self.elements[item * width..][..width],
                    self.flags.get(item).copied().unwrap_or(0),
                ),
                Lane::Planted(planted) => (&planted.inputs[..], planted.flags),
            };
            image[start_of(FLAGS, count) + at] =
                array::from_fn(|word| (flags >> (32 * word)) as u32);
            let nonce = std::mem::replace(sealed, seal(*sealed, elements, Fp::plus));
            let elements = elements.iter().chain([&nonce]);
            let quads = elements.flat_map(|element| pack(element.montgomery()));
            for (row, quad) in quads.enumerate() {
                image[start_of(FLAGS + 1, count) + row * count + at] = quad;
            }
        }
        health
            .multiplications
            .fetch_add(tape.multiplications * count as u64, Relaxed);
        health
            .bytes_sent
            .fetch_add(size_of_val(&image[..]) as u64, Relaxed);
        let run = device.submit(tape, count, &image)?;
        Ok(Flight { run, lanes })
    }
}

fn land(
    device: &Device,
    health: &Health,
    flight: Flight,
    outputs: &mut Vec<Fp>,
) -> Result<(), Failure> {
    let quads = device.collect(flight.run)?;
    health
        .bytes_received
        .fetch_add(size_of_val(&quads[..]) as u64, Relaxed);
    let count = flight.lanes.len();
    let damaged = || Failure::new(GpuFault::Damaged, "a lane's output does not match its seal");
    let mut elements = Vec::new();
    for (at, (lane, of_inputs)) in flight.lanes.into_iter().enumerate() {
        elements.clear();
        for register in quads.chunks(QUADS * count) {
            let integer = unpack(&array::from_fn(|quad| register[quad * count + at]));
            elements.push(Fp::from_montgomery(integer.ok_or_else(damaged)?));
        }
        if elements.pop() != Some(seal(of_inputs, &elements, Fp::plus)) {
            return Err(damaged());
        }
        match lane {
            Lane::Item(_) => outputs.extend(&elements),
            Lane::Planted(planted) if planted.outputs == elements => {}
            Lane::Planted(_) => {
                return Err(Failure::new(
                    GpuFault::Planted,
                    "a planted item came out wrong",
                ));
            }
        }
    }
    Ok(())
}
