//! A device that lies, dies or stalls must change no verdict. These fail if there is no adapter.

mod false_acceptance;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::device::Device;
use super::limbs::{QUADS, Quad, pack, unpack};
use super::programs::{PROGRAMS, seal};
use super::tape::{Tape, start_of};
use super::*;
use crate::arithmetic::{Arithmetic, Group, GroupArithmetic, Lists, Weight};
use crate::curve::{Dst, Fp, G1, G2, Gt, P, Pair, Point, subtract};
use crate::offload::{Costs, Health, Offload, Plan};
use crate::secret::sample_set;
use crate::*;

/// A dispatch that has just been submitted.
pub struct Piece<'a> {
    pub device: &'a Device,
    pub tape: &'a Tape,
    pub memory: &'a wgpu::Buffer,
    pub lanes: usize,
}

impl Piece<'_> {
    fn overwrite(&self, register: usize, lane: usize, quad: [u8; 16]) {
        for row in 0..QUADS {
            let at = start_of(register, self.lanes) + row * self.lanes + lane;
            self.device
                .queue
                .write_buffer(self.memory, 16 * at as u64, &quad);
        }
    }
}

type OnPiece = Box<dyn FnMut(Piece) + Send>;
type OnQuads = Box<dyn FnMut(&mut [Quad]) + Send>;

/// Hooks through which a test damages a device's work.
#[derive(Default)]
pub struct Saboteur {
    on_piece: Mutex<Option<OnPiece>>,
    on_input: Mutex<Option<OnQuads>>,
    on_output: Mutex<Option<OnQuads>>,
}

impl Saboteur {
    pub(super) fn after_piece(&self, piece: Piece) {
        if let Some(hook) = &mut *self.on_piece.lock().unwrap() {
            hook(piece);
        }
    }

    pub(super) fn on_input(&self, image: &[Quad]) -> Vec<Quad> {
        damage(&self.on_input, image.to_vec())
    }

    pub(super) fn on_output(&self, output: Vec<Quad>) -> Vec<Quad> {
        damage(&self.on_output, output)
    }
}

fn damage(hook: &Mutex<Option<OnQuads>>, mut quads: Vec<Quad>) -> Vec<Quad> {
    if let Some(hook) = &mut *hook.lock().unwrap() {
        hook(&mut quads);
    }
    quads
}

/// A CPU that only finishes products, so that it cannot cover for the device in a test.
struct Finisher(fn(&Gt) -> Gt);

impl<G: Group> GroupArithmetic<G> for Finisher {
    fn decode(&self, _: &[&[u8]]) -> Vec<Option<G>> {
        panic!("the device failed")
    }

    fn in_subgroup(&self, _: &[G]) -> Vec<bool> {
        panic!("the device failed")
    }

    fn scale(&self, _: &[(G, Weight)]) -> Vec<G> {
        panic!("the device failed")
    }

    fn sums(&self, _: &[G], _: &Lists) -> Vec<G> {
        panic!("the device failed")
    }

    fn multi_scalar(&self, _: &[(G, [u64; 4])]) -> G {
        panic!("the device failed")
    }
}

impl Arithmetic for Finisher {
    fn start_hash(&self, _: &[&[u8]], _: &Dst) -> Vec<G2> {
        panic!("the device failed")
    }

    fn finish_hash(&self, _: &[G2]) -> Vec<G2> {
        panic!("the device failed")
    }

    fn miller(&self, pairs: &[Pair]) -> Gt {
        let finite = |(p, q): &&Pair| !p.is_infinity() && !q.is_infinity();
        assert!(
            pairs.iter().filter(finite).count() <= 1,
            "the device failed"
        );
        Gt::miller(pairs)
    }

    fn miller_each(&self, _: &[[Pair; 2]]) -> Vec<Gt> {
        panic!("the device failed")
    }

    fn final_exponentiation(&self, value: &Gt) -> Gt {
        self.0(value)
    }
}

fn adapter() -> Adapter {
    let first = adapters().into_iter().next();
    first.expect("no adapter: install a Vulkan driver, such as Debian's mesa-vulkan-drivers")
}

pub fn without_fallback() -> Arc<dyn Arithmetic> {
    Arc::new(
        Gpu::open(
            &adapter(),
            Arc::default(),
            Arc::new(Finisher(Gt::final_exponentiation)),
        )
        .unwrap(),
    )
}

/// A verifier whose device a test can reach.
struct Rig {
    verifier: Verifier,
    gpu: Arc<Gpu>,
}

impl Rig {
    fn new(before_self_test: impl FnOnce(&mut Gpu)) -> Self {
        let config = Config {
            backend: Some(Backend::best()),
            ..Config::default()
        };
        let mut verifier = Verifier::new(config.clone()).unwrap();
        let (adapter, health, cpu) = (adapter(), Arc::<Health>::default(), &verifier.context);
        let mut gpu = Gpu::open(&adapter, health.clone(), cpu.arithmetic.clone()).unwrap();
        before_self_test(&mut gpu);
        let gpu = Arc::new(gpu);
        let offload = Offload::new(&config, cpu, adapter.info, health, Some(gpu.clone()));
        verifier.offload = Some(offload.unwrap());
        Self { verifier, gpu }
    }

    fn on_output(&self, hook: impl FnMut(&mut [Quad]) + Send + 'static) {
        *self.gpu.device.saboteur.on_output.lock().unwrap() = Some(Box::new(hook));
    }

    fn on_piece(&self, hook: impl FnMut(Piece) + Send + 'static) {
        *self.gpu.device.saboteur.on_piece.lock().unwrap() = Some(Box::new(hook));
    }

    /// Judges good, wrong and malformed signatures, and then takes the fault.
    #[track_caller]
    fn judge(&self) -> Option<GpuFault> {
        let mut sets: Vec<SignatureSet> = (20..26).map(sample_set).collect();
        let mut outside = vec![0; 96];
        (outside[0], outside[95]) = (0x80, 2);
        assert!(!G2::decode(&outside).unwrap().in_subgroup());
        sets[1].message = "another".into();
        sets[4].signature = outside.into();
        let mut expected = [Verdict::Valid; 6];
        (expected[1], expected[4]) = (Verdict::WrongSignature, Verdict::MalformedSignature);
        assert_eq!(self.verifier.verify_batch(&sets, &[]), expected);

        let fault = self.verifier.gpu().unwrap().fault;
        assert_eq!(self.verifier.backend() == Backend::Gpu, fault.is_none());
        self.gpu.health.forget_fault();
        fault
    }

    /// How many runs [`Rig::judge`] takes when nothing is wrong.
    fn runs(&self) -> usize {
        let runs = Arc::new(AtomicUsize::new(0));
        let counter = Arc::clone(&runs);
        self.on_output(move |_| {
            counter.fetch_add(1, Ordering::Relaxed);
        });
        // The first time also fills the key cache.
        assert_eq!(self.judge(), None);
        runs.store(0, Ordering::Relaxed);
        assert_eq!(self.judge(), None);
        runs.load(Ordering::Relaxed)
    }
}

/// True on the call with this number, from 0.
fn at_call(mut number: usize) -> impl FnMut() -> bool {
    move || {
        number = number.wrapping_sub(1);
        number == usize::MAX
    }
}

#[test]
fn zeroed_or_corrupted_output_of_any_run_changes_no_verdict() {
    let rig = Rig::new(|_| ());
    let runs = rig.runs();
    assert!(runs >= 8, "{runs}");
    let damages: [fn(&mut [Quad]); 2] = [
        |output| output.fill([0; 4]),
        // The last word of an element is padding, and no quad starts with it.
        |output| output[rand::random_range(0..output.len())][0] ^= 1 << rand::random_range(0..32),
    ];
    for (run, damage) in (0..runs).flat_map(|run| damages.map(|damage| (run, damage))) {
        let mut is_due = at_call(run);
        rig.on_output(move |output| {
            if is_due() {
                damage(output)
            }
        });
        assert_eq!(rig.judge(), Some(GpuFault::Damaged), "run {run}");
    }
}

#[test]
fn output_of_an_earlier_run_is_not_taken() {
    let rig = Rig::new(|_| ());
    let (mut first, points) = (Vec::new(), [G1::generator(); 3]);
    rig.on_output(move |output| match first.len() {
        0 => first = output.to_vec(),
        _ => output.copy_from_slice(&first),
    });
    for fault in [None, Some(GpuFault::Damaged)] {
        assert_eq!(rig.gpu.in_subgroup(&points), [true; 3]);
        assert_eq!(rig.gpu.health.fault(), fault);
    }
}

/// Shifts the first output of every lane, and the seal to match: a device that computes wrongly.
#[test]
fn a_wrong_planted_item_retires_the_device() {
    let rig = Rig::new(|_| ());
    rig.on_output(|output| {
        let (lanes, one) = (3, Fp::from_montgomery([1, 0, 0, 0, 0, 0]));
        let mut shifts = [Fp::default(); 6];
        shifts[0] = one;
        for (register, by) in [(0, one), (6, seal(Fp::default(), &shifts, Fp::plus))] {
            for lane in 0..lanes {
                let place = |quad: usize| (register * QUADS + quad) * lanes + lane;
                let old = unpack(&std::array::from_fn(|quad| output[place(quad)])).unwrap();
                let new = pack(Fp::from_montgomery(old).plus(&by).montgomery());
                (0..QUADS).for_each(|quad| output[place(quad)] = new[quad]);
            }
        }
    });
    assert_eq!(rig.gpu.in_subgroup(&[G1::generator()]), [true]);
    assert_eq!(rig.gpu.health.fault(), Some(GpuFault::Planted));
}

/// Neither seals nor planted items see one lane go wrong in the middle of a Miller loop.
#[test]
fn the_cpu_overrules_a_lane_that_went_wrong_on_the_way() {
    let rig = Rig::new(|_| ());
    let sets: Vec<SignatureSet> = (30..36).map(sample_set).collect();
    let mut faults = Vec::new();
    while !faults.contains(&Some(GpuFault::Overruled)) {
        assert!(faults.len() < 60, "{faults:?}");
        let mut is_due = at_call(1);
        rig.on_piece(move |piece| {
            if std::ptr::eq(piece.tape, &PROGRAMS.miller[1].tape) && is_due() {
                let lane = rand::random_range(0..piece.lanes);
                // The first temporaries hold the inputs, which the seal covers.
                let Tape {
                    outputs, registers, ..
                } = piece.tape;
                for register in outputs.end.midpoint(*registers)..*registers {
                    piece.overwrite(register, lane, [1; 16]);
                }
            }
        });
        let set = &sets[faults.len() % sets.len()..][..1];
        assert_eq!(rig.verifier.verify_batch(set, &[]), [Verdict::Valid]);
        faults.push(rig.gpu.health.fault());
        rig.gpu.health.forget_fault();
    }
}

#[test]
fn noise_or_zeros_in_the_registers_change_no_verdict() {
    let rig = Rig::new(|_| ());
    let mut noticed = [0; 2];
    for round in 0..16 {
        let mut is_due = at_call(round);
        rig.on_piece(move |piece| {
            if is_due() {
                // All of a lane, or only its temporaries, which leaves its nonce whole.
                let first = [0, piece.tape.outputs.end][round / 2 % 2];
                for register in first..piece.tape.registers {
                    let quad = [[0; 16], rand::random()][round % 2];
                    piece.overwrite(register, round % piece.lanes, quad);
                }
            }
        });
        noticed[round / 2 % 2] += usize::from(rig.judge().is_some());
    }
    assert!(noticed[0] == 8 && noticed[1] > 0, "{noticed:?}");
}

#[test]
fn one_bad_signature_sends_only_a_part_of_a_large_batch_to_the_cpu() {
    let rig = Rig::new(|_| ());
    let missed_on_cpu = || {
        rig.verifier
            .context
            .key_cache
            .misses
            .load(Ordering::Relaxed)
    };
    let before = missed_on_cpu();
    let mut sets = vec![sample_set(100); 1100];
    sets[1090].signature = sample_set(2).signature;
    let verdicts = rig.verifier.verify_batch(&sets, &[]);
    let refused = (0..sets.len()).filter(|&at| !verdicts[at].is_valid());
    assert_eq!(
        (Vec::from_iter(refused), rig.gpu.health.fault()),
        (vec![1090], None)
    );
    assert_eq!(missed_on_cpu() - before, 1100 - 1024);
}

#[test]
fn a_device_lost_in_the_middle_of_a_batch_changes_no_verdict() {
    let rig = Rig::new(|_| ());
    let mut is_due = at_call(14);
    rig.on_piece(move |piece| {
        if is_due() {
            piece.device.device.destroy()
        }
    });
    assert_eq!(rig.judge(), Some(GpuFault::Lost));
    assert_eq!(rig.judge(), Some(GpuFault::Lost));
    assert_eq!(rig.verifier.gpu().unwrap().items, 0);
}

#[test]
fn a_back_end_that_accepts_everything_fails_its_self_test() {
    let rig = Rig::new(|gpu| gpu.cpu = Arc::new(Finisher(|_| Gt::one())));
    assert_eq!(rig.judge(), Some(GpuFault::SelfTest));
}

#[test]
fn calibration_finds_a_slow_device_not_worth_using() {
    let mut rig = Rig::new(|gpu| gpu.device.max_lanes = 64);
    rig.on_output(|output| std::thread::sleep(Duration::from_micros(100) * output.len() as u32));
    let Verifier {
        offload, context, ..
    } = &mut rig.verifier;
    assert!(!offload.as_mut().unwrap().calibrate(context, [2, 64]));
    assert_eq!(rig.gpu.health.fault(), None);
}

#[test]
fn a_device_that_times_out_leaves_all_work_to_the_cpu() {
    let rig = Rig::new(|gpu| gpu.device.timeout = Duration::ZERO);
    assert_eq!(rig.judge(), Some(GpuFault::Timeout));
    // A real device may be cut off in its work, but a software one runs in this process.
    let drain = wgpu::PollType::wait_indefinitely();
    rig.gpu.device.device.poll(drain).unwrap();
}

#[test]
fn damaged_output_changes_no_certificate_or_committee() {
    let rig = Rig::new(|_| ());
    let keys: Vec<SecretKey> = (0..4)
        .map(|seed| SecretKey::from_seed(&[seed; 32]))
        .collect();
    let spec = CommitteeSpec {
        members: keys.iter().map(SecretKey::prove_possession).collect(),
        ..CommitteeSpec::default()
    };
    let vote = |(signer, key): (u32, &SecretKey)| Vote {
        signer,
        signature: key.sign(b"block", SIGNATURE_DST).into(),
    };
    let groups = [VoteGroup {
        message: "block".into(),
        votes: (0..).zip(&keys).map(vote).collect(),
    }];
    let committee = rig.verifier.committee(&spec).unwrap();
    let expected = rig.verifier.aggregate(&committee, &groups, true);
    assert!(expected.certificate.is_some() && rig.verifier.gpu().unwrap().items == 8);

    rig.on_output(|output| output.fill([0; 4]));
    let certificates = expected.certificate.as_slice();
    let calls: [&dyn Fn() -> bool; 3] = [
        &|| rig.verifier.committee(&spec).unwrap().keys() == committee.keys(),
        &|| rig.verifier.aggregate(&committee, &groups, true) == expected,
        &|| rig.verifier.verify_certificates(&committee, certificates) == [Verdict::Valid],
    ];
    for call in calls {
        assert!(call());
        assert_eq!(rig.gpu.health.fault(), Some(GpuFault::Damaged));
        rig.gpu.health.forget_fault();
    }
}

#[test]
fn a_shared_batch_keeps_its_order_and_small_ones_stay_on_the_cpu() {
    let mut rig = Rig::new(|gpu| gpu.device.max_lanes = 16);
    rig.verifier.offload.as_mut().unwrap().plan = Plan::Share(Costs {
        device_latency: 212.0,
        device_per_item: 0.0,
        cpu_per_item: 1.0,
    });
    let mut sets: Vec<SignatureSet> = (0..256).map(sample_set).collect();
    let mut expected = vec![Verdict::Valid; sets.len()];
    for at in [43, 44] {
        (sets[at].message, expected[at]) = ("another".into(), Verdict::WrongSignature);
    }
    for (count, on_device) in [(255, 0), (256, 44)] {
        assert_eq!(
            rig.verifier.verify_batch(&sets[..count], &[]),
            expected[..count]
        );
        let status = rig.verifier.gpu().unwrap();
        assert_eq!((status.items, status.fault), (on_device, None));
    }
}

#[test]
fn limbs_hold_every_residue_and_nothing_else() {
    let largest = subtract(&P, &[1, 0, 0, 0, 0, 0]).0;
    for integer in [[0; 6], [u64::MAX, 0, 1, 2, 3, 4], largest] {
        assert_eq!(unpack(&pack(&integer)), Some(integer));
    }
    let mut minus_one = [[0; 4]; QUADS];
    minus_one[0][0] = 0xffff;
    assert_eq!(unpack(&minus_one), Some(largest));
    assert_eq!(unpack(&pack(&P)), None);
    assert_eq!(unpack(&[[0x8000_8000; 4]; QUADS]), None);
}
