//! Faults that keep a lane's seal whole, and would make a false equation hold.

use super::*;
use crate::arithmetic::Operand;
use crate::gpu::programs::Program;
use crate::gpu::tape::FLAGS;

/// Changes a lane's outputs, and its seal to match, unless it is planted.
fn forge(output: &mut [Quad], lanes: usize, lane: usize, change: impl FnOnce(&mut [Fp])) {
    let registers = output.len() / (QUADS * lanes);
    let place = |register: usize, quad: usize| (register * QUADS + quad) * lanes + lane;
    let read = |register| unpack(&std::array::from_fn(|quad| output[place(register, quad)]));
    let mut values = Vec::from_iter((0..registers).filter_map(read).map(Fp::from_montgomery));
    let sealed = values.pop().unwrap();
    let mut planted = programs().flat_map(|program| &program.planted);
    if planted.any(|planted| planted.outputs == values) {
        return;
    }
    let of_inputs = sealed.plus(&seal(Fp::default(), &values, Fp::plus).negate_if(true));
    change(&mut values);
    values.push(seal(of_inputs, &values, Fp::plus));
    for (register, value) in values.iter().enumerate() {
        let quads = pack(value.montgomery());
        (0..QUADS).for_each(|quad| output[place(register, quad)] = quads[quad]);
    }
}

fn programs() -> impl Iterator<Item = &'static Program> {
    let curves = [PROGRAMS.of::<G1>(), PROGRAMS.of::<G2>()].into_iter();
    let of_curves = curves.flat_map(|curve| {
        let lists = curve.sum.iter().chain(&curve.scale);
        lists.chain([&curve.solve, &curve.subgroup])
    });
    let hashing = [&PROGRAMS.start_hash, &PROGRAMS.finish_hash];
    of_curves.chain(hashing).chain(&PROGRAMS.miller)
}

impl Rig {
    /// Forges the first `count` items of the run with this number, from 0.
    fn forge_run(&self, run: usize, count: usize, change: impl Fn(&mut [Fp]) + Send + 'static) {
        let (mut is_due, lanes) = (at_call(run), Arc::new(AtomicUsize::new(0)));
        let tell = Arc::clone(&lanes);
        self.on_piece(move |piece| tell.store(piece.lanes, Ordering::Relaxed));
        self.on_output(move |output| {
            let (lanes, mut left) = (lanes.load(Ordering::Relaxed), count);
            if is_due() {
                for lane in 0..lanes {
                    if left > 0 {
                        forge(output, lanes, lane, |values| {
                            left -= 1;
                            change(values)
                        });
                    }
                }
            }
        });
    }

    /// One operation must give what it gives unharmed, though its first item is forged.
    #[track_caller]
    fn assert_caught<T: PartialEq + std::fmt::Debug>(
        &self,
        change: impl Fn(&mut [Fp]) + Send + 'static,
        operation: impl Fn(&Gpu) -> T,
    ) {
        let expected = operation(&self.gpu);
        self.forge_run(0, 1, change);
        assert_eq!(operation(&self.gpu), expected);
        assert_eq!(self.gpu.health.fault(), Some(GpuFault::Damaged));
        self.gpu.health.forget_fault();
    }
}

fn vanish(values: &mut [Fp]) {
    values.fill(Fp::default());
}

fn one() -> Fp {
    Fp::from_integer(&[1, 0, 0, 0, 0, 0])
}

fn key(seed: u8) -> G1 {
    G1::decode(&SecretKey::from_seed(&[seed; 32]).public_key()).unwrap()
}

#[test]
fn a_sum_that_loses_a_key_is_not_taken() {
    let (keys, mut lists) = ([key(1), key(2)], Lists::default());
    lists.push((0..2).map(Operand::plus));
    let only_the_first = move |values: &mut [Fp]| {
        values[..2].copy_from_slice(keys[0].coordinates());
        values[2] = one();
    };
    Rig::new(|_| ()).assert_caught(only_the_first, |gpu| gpu.sums(&keys, &lists));
}

#[test]
fn a_term_that_vanishes_from_an_equation_is_not_taken() {
    let (rig, dst) = (Rig::new(|_| ()), Dst::new(b"test"));
    let hash = dst.hash_to_g2(&[b"message"])[0];
    let weight = Weight::random(Soundness::Bits64, &mut rand::rng());
    rig.assert_caught(vanish, |gpu| gpu.scale(&[(key(1), weight)]));
    rig.assert_caught(vanish, |gpu| {
        gpu.start_hash(&[b"message"], &dst)[0].is_infinity()
    });
    rig.assert_caught(vanish, |gpu| gpu.finish_hash(&[hash])[0].is_infinity());
    let become_one = |values: &mut [Fp]| {
        vanish(values);
        values[0] = one();
    };
    let pairing = |gpu: &Gpu| gpu.miller(&[(key(1), hash)]).final_exponentiation();
    rig.assert_caught(become_one, pairing);
    rig.assert_caught(|values| vanish(&mut values[2..]), pairing);

    let cancelling = [(key(1), hash), (key(1).negate(), hash)];
    let product = rig.gpu.miller_each(&[cancelling])[0];
    assert_eq!(product.coefficient(1, 0), Fp::default());
    assert_eq!(rig.gpu.health.fault(), None);
}

/// The witnesses of a point that the lane held before say nothing of the point asked about.
#[test]
fn a_lane_with_stale_inputs_passes_no_point_outside_the_subgroup() {
    let rig = Rig::new(|_| ());
    let mut outside = vec![0; 48];
    (outside[0], outside[47]) = (0x80, 4);
    let outside = G1::decode(&outside).unwrap();
    let quads = |point: G1| {
        let parts = point.coordinates().iter();
        Vec::from_iter(parts.flat_map(|part| pack(part.montgomery())))
    };
    // Negated, so that it is not the point of a planted lane.
    let (asked, stale) = (quads(outside.negate()), quads(key(1)));
    *rig.gpu.device.saboteur.on_input.lock().unwrap() = Some(Box::new(move |image| {
        let lanes = 3;
        for lane in 0..lanes {
            let place = |row: usize| start_of(FLAGS + 1, lanes) + row * lanes + lane;
            if (0..asked.len()).all(|row| image[place(row)] == asked[row]) {
                (0..stale.len()).for_each(|row| image[place(row)] = stale[row]);
            }
        }
    }));
    assert_eq!(rig.gpu.in_subgroup(&[outside.negate()]), [false]);
    assert_eq!(rig.gpu.health.fault(), Some(GpuFault::Damaged));
}

/// Each run's outputs become infinity in turn, with good seals, in all lanes but the planted ones.
#[test]
fn lanes_that_vanish_pass_no_bad_proof_and_no_key_outside_the_subgroup() {
    let rig = Rig::new(|_| ());
    let prove = |seed| SecretKey::from_seed(&[seed; 32]).prove_knowledge(b"test");
    let mut proofs: Vec<Possession> = (0..8).map(prove).collect();
    proofs[1].proof = proofs[0].proof.clone();
    let mut outside = vec![0; 48];
    (outside[0], outside[47]) = (0x80, 4);
    assert!(!G1::decode(&outside).unwrap().in_subgroup());
    proofs[5].public_key = outside.into();
    let mut expected = [Verdict::Valid; 8];
    (expected[1], expected[5]) = (Verdict::WrongSignature, Verdict::MalformedKey);

    let mut noticed = 0;
    for run in 0..8 {
        rig.forge_run(run, usize::MAX, vanish);
        assert_eq!(rig.verifier.verify_possession(&proofs), expected);
        noticed += usize::from(rig.gpu.health.fault().is_some());
        rig.gpu.health.forget_fault();
    }
    assert!(noticed >= 4, "{noticed}");
}
