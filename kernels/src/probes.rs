//! Single steps of the arithmetic, for this workspace's benchmarks. Not part of the stable API.

use std::hint::black_box;

use crate::arithmetic::{Arithmetic, Group, Lists, Operand, Weight};
use crate::curve::{Dst, G1, Pair};
use crate::{Backend, SIGNATURE_DST, Soundness};

/// One step on fixed inputs, run on the calling thread.
pub struct Probe {
    /// What it does.
    pub name: String,
    /// How many values one run handles.
    pub items: usize,
    /// Runs it once.
    pub run: Box<dyn Fn()>,
}

pub(crate) fn probe<T>(name: &str, items: usize, run: impl Fn() -> T + 'static) -> Probe {
    let run = move || {
        black_box(&run());
    };
    Probe {
        name: name.to_owned(),
        items,
        run: Box::new(run),
    }
}

/// The steps of a back end, or none if this machine cannot run it.
pub fn probes(backend: Backend) -> Vec<Probe> {
    let Some(arithmetic) = backend.arithmetic() else {
        return Vec::new();
    };
    let arithmetic = &**Box::leak(Box::new(arithmetic));
    let dst = Dst::new(SIGNATURE_DST);
    let messages: &[[u8; 32]] = (0..=255).map(|byte| [byte; 32]).collect::<Vec<_>>().leak();
    let messages: &[&[u8]] = messages
        .iter()
        .map(|message| &message[..])
        .collect::<Vec<_>>()
        .leak();
    let signatures = &*dst.hash_to_g2(messages).leak();
    let keys = &*G1::arithmetic(arithmetic)
        .scale(&weighted(&[G1::generator(); 256]))
        .leak();
    let pairs: &[Pair] = keys
        .iter()
        .copied()
        .zip(signatures.iter().copied())
        .collect::<Vec<_>>()
        .leak();
    let miller = arithmetic.miller(&pairs[..2]);

    let mut all = Vec::new();
    #[cfg(target_arch = "x86_64")]
    if backend == Backend::Avx2 {
        all.extend(crate::lanes::field_probes::<crate::avx2::Avx2>());
    }
    all.extend(group_probes("g1", arithmetic, keys));
    all.extend(group_probes("g2", arithmetic, signatures));
    all.extend([
        probe("hash_to_g2", 32, move || {
            arithmetic.finish_hash(&arithmetic.start_hash(&messages[..32], &dst))
        }),
        probe("miller_2_pairs", 2, move || arithmetic.miller(&pairs[..2])),
        probe("miller_64_pairs", 64, move || {
            arithmetic.miller(&pairs[..64])
        }),
        probe("final_exponentiation", 1, move || {
            arithmetic.final_exponentiation(&miller)
        }),
    ]);
    all
}

fn weighted<P: Copy>(points: &[P]) -> Vec<(P, Weight)> {
    points
        .iter()
        .map(|&point| (point, Weight::random(Soundness::Bits64, &mut rand::rng())))
        .collect()
}

fn group_probes<P: Group>(
    name: &str,
    arithmetic: &'static dyn Arithmetic,
    points: &'static [P],
) -> [Probe; 5] {
    let group = P::arithmetic(arithmetic);
    let encodings: Vec<&[u8]> = points[..32]
        .iter()
        .map(|point| &*point.compress().leak())
        .collect();
    let terms = weighted(points);
    let split: Vec<_> = terms
        .iter()
        .flat_map(|(point, weight)| weight.split(point))
        .collect();
    let mut lists = Lists::default();
    (0..16).for_each(|skipped| lists.push((skipped..skipped + 128).map(Operand::plus)));
    [
        probe(&format!("{name}_decompress"), 32, move || {
            group.decode(&encodings)
        }),
        probe(&format!("{name}_subgroup_check"), 32, move || {
            group.in_subgroup(&points[..32])
        }),
        probe(&format!("{name}_times_weight"), 32, move || {
            group.scale(&terms[..32])
        }),
        probe(&format!("{name}_sum"), 16 * 128, move || {
            group.sums(points, &lists)
        }),
        probe(&format!("{name}_weighted_sum"), points.len(), move || {
            group.multi_scalar(&split)
        }),
    ]
}
