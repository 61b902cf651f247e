//! Every back end's curve operations against the reference, with special points in every lane.

use std::path::PathBuf;
use std::sync::{Arc, LazyLock};

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use serde_json::Value;

use super::*;
use crate::curve::{Fp, P};
use crate::{Backend, Soundness};

/// Both sides of each point where a back end changes method.
const COUNTS: [usize; 14] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 23, 24, 31, 33];

/// The order of the subgroups.
const ORDER: [u64; 4] = [
    0xffff_ffff_0000_0001,
    0x53bd_a402_fffe_5bfe,
    0x3339_d808_09a1_d805,
    0x73ed_a753_299d_7d48,
];

/// The reference comes first.
fn backends() -> impl Iterator<Item = &'static dyn Arithmetic> {
    static ALL: LazyLock<Vec<Arc<dyn Arithmetic>>> = LazyLock::new(|| {
        let all = Backend::available()
            .into_iter()
            .filter_map(Backend::arithmetic);
        #[cfg(feature = "gpu")]
        let all = all.chain([crate::gpu::tests::without_fallback()]);
        all.collect()
    });
    ALL.iter().map(|backend| &**backend)
}

/// Plain double-and-add, right for any point of the curve.
fn times<G: Group>(point: &G, scalar: &[u64]) -> G {
    let mut sum = G::Projective::default();
    for bit in (0..64 * scalar.len()).rev() {
        G::double(&mut sum);
        if scalar[bit / 64] >> (bit % 64) & 1 == 1 {
            point.add_to(&mut sum);
        }
    }
    G::to_affine(&[sum])[0]
}

fn add<G: Group>(points: impl IntoIterator<Item = G>) -> G {
    let mut sum = G::Projective::default();
    points.into_iter().for_each(|point| point.add_to(&mut sum));
    G::to_affine(&[sum])[0]
}

fn random_encoding<G: Group>(rng: &mut StdRng) -> Vec<u8> {
    let mut bytes: Vec<u8> = (0..G::COMPRESSED).map(|_| rng.random()).collect();
    bytes.iter_mut().step_by(48).for_each(|top| *top &= 0x1f);
    bytes[0] |= [0x80, 0xa0].choose(rng).unwrap();
    bytes
}

fn curve_point<G: Group>(rng: &mut StdRng) -> G {
    std::iter::repeat_with(|| G::decode(&random_encoding::<G>(rng)))
        .flatten()
        .next()
        .unwrap()
}

trait Sample: Group {
    const COFACTOR: &str;

    fn generator() -> Self;

    fn member(rng: &mut StdRng) -> Self {
        times(&Self::generator(), &[rng.random()])
    }

    /// A point of the smallest order.
    fn torsion(rng: &mut StdRng) -> Self {
        let mut rest: num_bigint::BigUint =
            num_bigint::BigUint::parse_bytes(Self::COFACTOR.as_bytes(), 16).unwrap();
        while &rest % Self::SMALLEST_COFACTOR_PRIME == 0u32.into() {
            rest /= Self::SMALLEST_COFACTOR_PRIME;
        }
        let candidate = || {
            times(
                &times(&curve_point::<Self>(rng), &ORDER),
                &rest.to_u64_digits(),
            )
        };
        std::iter::repeat_with(candidate)
            .find(|point| !point.is_infinity())
            .unwrap()
    }

    /// Few enough that draws from it often repeat or cancel.
    fn awkward(rng: &mut StdRng) -> Vec<Self> {
        let (member, torsion) = (Self::member(rng), Self::torsion(rng));
        let points = [
            member,
            add([member, member]),
            member.rotate(),
            torsion,
            add([member, torsion]),
            curve_point(rng),
        ];
        points
            .into_iter()
            .flat_map(|point| [point, point.negate()])
            .chain([Self::default()])
            .collect()
    }
}

impl Sample for G1 {
    const COFACTOR: &str = "396c8c005555e1568c00aaab0000aaab";

    fn generator() -> Self {
        G1::generator()
    }
}

impl Sample for G2 {
    const COFACTOR: &str = "5d543a95414e7f1091d50792876a202cd91de4547085abaa68a205b2e5a7ddfa628f1cb4d9e82ef21537e293a6691ae1616ec6e786f0c70cf1c38e31c7238e5";

    fn generator() -> Self {
        Dst::new(b"tests").hash_to_g2(&[b""])[0]
    }
}

fn draw<G: Copy>(pool: &[G], count: usize, rng: &mut StdRng) -> Vec<G> {
    (0..count).map(|_| *pool.choose(rng).unwrap()).collect()
}

macro_rules! on_both_curves {
    ($($test:ident),*) => {
        mod g1 { $(#[test] fn $test() { super::$test::<super::G1>() })* }
        mod g2 { $(#[test] fn $test() { super::$test::<super::G2>() })* }
    };
}

on_both_curves!(decoding, subgroup_checks, weights, sums, multi_scalar);

fn decoding<G: Sample>() {
    let rng = &mut StdRng::seed_from_u64(1);
    let p: Vec<u8> = P.iter().rev().flat_map(|word| word.to_be_bytes()).collect();
    let mut encodings: Vec<Vec<u8>> = (0..200).map(|_| random_encoding::<G>(rng)).collect();
    for flags in 0..8u8 {
        for last in 0..12 {
            // Small and nearly largest parts, and p itself, in each position.
            let near_p = [&p[..47], &[p[47] - 6 + last]].concat();
            let small = [&[0; 47][..], &[last]].concat();
            for parts in [
                [&small, &small],
                [&near_p, &small],
                [&small, &near_p],
                [&vec![0; 48], &small],
                [&small, &vec![0; 48]],
            ] {
                let mut bytes = parts.map(Vec::clone).concat()[..G::COMPRESSED].to_vec();
                bytes[0] |= flags << 5;
                encodings.push(bytes);
            }
        }
    }
    encodings.extend([
        vec![],
        vec![0x80],
        vec![0; 2 * G::COMPRESSED],
        [G::generator().compress(), vec![0]].concat(),
    ]);
    let encodings: Vec<&[u8]> = encodings.iter().map(Vec::as_slice).collect();
    let expected: Vec<Option<G>> = Blst.decode(&encodings);
    assert!(expected.iter().flatten().count() > 100);
    for backend in backends() {
        for count in [2, 5, 7, encodings.len()] {
            let decoded: Vec<_> = encodings
                .chunks(count)
                .flat_map(|piece| G::arithmetic(backend).decode(piece))
                .collect();
            assert_eq!(decoded, expected);
        }
    }
}

fn subgroup_checks<G: Sample>() {
    let rng = &mut StdRng::seed_from_u64(2);
    let pool = G::awkward(rng);
    for count in COUNTS {
        let points = draw(&pool, count, rng);
        let expected: Vec<bool> = points
            .iter()
            .map(|point| times(point, &ORDER).is_infinity())
            .collect();
        backends()
            .for_each(|backend| assert_eq!(G::arithmetic(backend).in_subgroup(&points), expected));
    }
}

fn weights<G: Sample>() {
    // Both curves must rotate by one λ = -z², or a weight would differ on the two sides of a pairing.
    let rng = &mut StdRng::seed_from_u64(3);
    let (member, z) = (G::member(rng), [0xd201_0000_0001_0000]);
    assert_eq!(member.rotate(), times(&times(&member, &z), &z).negate());

    let pool = G::awkward(rng);
    for (count, soundness) in COUNTS
        .into_iter()
        .zip([Soundness::Bits64, Soundness::Bits128].into_iter().cycle())
    {
        let terms: Vec<_> = draw(&pool, count, rng)
            .into_iter()
            .map(|point| (point, Weight::random(soundness, rng)))
            .collect();
        let product = |(point, weight): &(G, Weight)| {
            add(weight.split(point).map(|(point, by)| times(&point, &by)))
        };
        let expected: Vec<G> = terms.iter().map(product).collect();
        backends().for_each(|backend| assert_eq!(G::arithmetic(backend).scale(&terms), expected));
    }
}

fn sums<G: Sample>() {
    let rng = &mut StdRng::seed_from_u64(4);
    let pool = G::awkward(rng);
    let mixed: Vec<usize> = (0..400).map(|_| rng.random_range(0..9)).collect();
    let shapes = [
        &[][..],
        &[0],
        &[31],
        &[32],
        &[1; 40],
        &COUNTS,
        &mixed,
        &[8191, 1, 0, 8193, 3],
        &[17000],
    ];
    for lengths in shapes {
        let mut lists = Lists::default();
        for &length in lengths {
            lists.push(
                (0..length).map(|_| Operand::new(rng.random_range(0..pool.len()), rng.random())),
            );
        }
        let sum = |list: &[Operand]| {
            add(list
                .iter()
                .map(|at| pool[at.index()].negate_if(at.is_negative())))
        };
        let expected: Vec<G> = lists.iter().map(sum).collect();
        backends().for_each(|backend| {
            assert!(
                G::arithmetic(backend).sums(&pool, &lists) == expected,
                "{lengths:?}"
            )
        });
    }
}

fn multi_scalar<G: Sample>() {
    let rng = &mut StdRng::seed_from_u64(5);
    let member = G::member(rng);
    let pool = [
        member,
        member.negate(),
        add([member, member]),
        G::member(rng),
        G::default(),
    ];
    for count in COUNTS.into_iter().chain([200]) {
        let scalars = [
            [0; 4],
            [1, 0, 0, 0],
            [u64::MAX, 0, 0, 0],
            [u64::MAX, u64::MAX, u64::MAX, u64::MAX >> 1],
            ORDER,
        ];
        for words in [1, 4] {
            let scalar = |rng: &mut StdRng| {
                let scalar = if rng.random() {
                    *scalars.choose(rng).unwrap()
                } else {
                    rng.random::<[u64; 4]>().map(|word| word >> 1)
                };
                std::array::from_fn(|word| if word < words { scalar[word] } else { 0 })
            };
            let terms: Vec<(G, [u64; 4])> = draw(&pool, count, rng)
                .into_iter()
                .map(|point| (point, scalar(rng)))
                .collect();
            let expected = add(terms.iter().map(|(point, by)| times(point, &by[..words])));
            backends().for_each(|backend| {
                assert_eq!(
                    G::arithmetic(backend).multi_scalar(&terms),
                    expected,
                    "{count}"
                )
            });
        }
    }
}

#[test]
fn hashing() {
    let rng = &mut StdRng::seed_from_u64(6);
    for count in COUNTS {
        let messages: Vec<Vec<u8>> = (0..count)
            .map(|length| (0..9 * length).map(|_| rng.random()).collect())
            .collect();
        let messages: Vec<&[u8]> = messages.iter().map(Vec::as_slice).collect();
        let dst = Dst::new(&vec![b'x'; 1 + 10 * count]);
        for backend in backends() {
            let started = backend.start_hash(&messages, &dst);
            let hashes = backend.finish_hash(&started);
            assert_eq!(hashes, dst.hash_to_g2(&messages));
            assert_eq!(
                backend.finish_hash(&[add(started), G2::default()]),
                [add(hashes), G2::default()]
            );
        }
    }
}

#[test]
fn finishing_a_hash_lands_any_point_in_the_subgroup() {
    let points = G2::awkward(&mut StdRng::seed_from_u64(7));
    let factor = "bc69f08f2ee75b3584c6a0ea91b352888e2a8e9145ad7689986ff031508ffe1329c2f178731db956d82bf015d1212b02ec0ec69d7477c1ae954cbc06689f6a359894c0adebbf6b4e8020005aaa95551";
    let factor = num_bigint::BigUint::parse_bytes(factor.as_bytes(), 16)
        .unwrap()
        .to_u64_digits();
    let expected: Vec<G2> = points.iter().map(|point| times(point, &factor)).collect();
    // The reference does this as part of its first step.
    backends()
        .skip(1)
        .for_each(|backend| assert_eq!(backend.finish_hash(&points), expected));
}

#[test]
fn pairings() {
    let rng = &mut StdRng::seed_from_u64(8);
    let mut pool: Vec<Pair> = (0..5).map(|_| (G1::member(rng), G2::member(rng))).collect();
    pool.extend([
        (pool[0].0.negate(), pool[0].1),
        (G1::default(), pool[1].1),
        (pool[1].0, G2::default()),
    ]);
    let expected = |pairs: &[Pair]| Gt::miller(pairs).final_exponentiation();
    for count in COUNTS {
        let pairs = draw(&pool, count, rng);
        let twos = pairs.as_chunks().0;
        for backend in backends() {
            assert_eq!(
                backend.final_exponentiation(&backend.miller(&pairs)),
                expected(&pairs),
                "{count}"
            );
            let each: Vec<Gt> = backend
                .miller_each(twos)
                .iter()
                .map(Gt::final_exponentiation)
                .collect();
            assert_eq!(
                each,
                twos.iter().map(|pairs| expected(pairs)).collect::<Vec<_>>()
            );
        }
    }
}

/// The public vectors that speak of points, not verdicts.
fn vectors(file: &str) -> Vec<Value> {
    let Some(folder) = std::env::var_os("QUORATE_VECTORS") else {
        return Vec::new();
    };
    let path = PathBuf::from(folder).join(file);
    let text = std::fs::read_to_string(&path)
        .unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    assert!(!text.trim().is_empty());
    text.lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

fn bytes(field: &Value) -> Vec<u8> {
    hex::decode(&field.as_str().unwrap()[2..]).unwrap()
}

#[test]
fn hash_vectors() {
    for case in [
        vectors("spec/hash_to_g2.jsonl"),
        vectors("rfc9380/hash_to_g2.jsonl"),
    ]
    .concat()
    {
        let dst = Dst::new(case["dst"].as_str().unwrap().as_bytes());
        let coordinates = [&case["x"][0], &case["x"][1], &case["y"][0], &case["y"][1]];
        let coordinates = coordinates
            .map(|part| Fp::from_integer(&crate::curve::words(&part.as_str().unwrap()[2..])));
        for backend in backends() {
            let point =
                backend.finish_hash(&backend.start_hash(&[&bytes(&case["message"])], &dst))[0];
            assert_eq!(point.compress(), bytes(&case["point"]), "{}", case["name"]);
            assert_eq!(point.coordinates(), coordinates);
        }
    }
}

#[test]
fn deserialization_vectors() {
    fn check<G: Group>(file: &str) {
        for (case, backend) in vectors(file)
            .iter()
            .flat_map(|case| backends().map(move |backend| (case, backend)))
        {
            // Four copies, so that the case runs in lanes.
            let decoded = G::arithmetic(backend).decode(&[&bytes(&case["bytes"])[..]; 4]);
            let inside = G::arithmetic(backend)
                .in_subgroup(&decoded.into_iter().flatten().collect::<Vec<_>>());
            let accepted = inside.into_iter().filter(|&inside| inside).count();
            assert_eq!(
                accepted,
                if case["valid"] == true { 4 } else { 0 },
                "{}",
                case["name"]
            );
        }
    }
    check::<G1>("spec/deserialization_g1.jsonl");
    check::<G2>("spec/deserialization_g2.jsonl");
}

#[test]
fn aggregation_vectors() {
    for case in vectors("spec/aggregate.jsonl") {
        let encodings: Vec<Vec<u8>> = case["signatures"]
            .as_array()
            .unwrap()
            .iter()
            .map(bytes)
            .collect();
        for backend in backends().map(G2::arithmetic) {
            let points = backend.decode(&encodings.iter().map(Vec::as_slice).collect::<Vec<_>>());
            let points: Vec<G2> = points.into_iter().map(Option::unwrap).collect();
            // Enough copies that the sums run in lanes.
            let mut lists = Lists::default();
            (0..40).for_each(|_| lists.push((0..points.len()).map(Operand::plus)));
            for sum in backend.sums(&points, &lists) {
                match &case["aggregate"] {
                    // No job gives or takes infinity as a signature, which is how this case fails.
                    Value::Null => assert!(sum.is_infinity()),
                    expected => assert_eq!(sum.compress(), bytes(expected), "{}", case["name"]),
                }
            }
        }
    }
}
