//! Each lane operation against blst and against plain integers, at the edges of the limb bounds.

use std::array;

use blst::{blst_fp2, blst_fp2_add, blst_fp2_mul, blst_fp2_sqr};
use num_bigint::BigInt;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::constants::{FOLDS, QUOTIENTS};
use super::*;
use crate::curve::{Fp, P};

const LARGEST_LIMB: i64 = (1 << 47) + 32;
/// The largest top limb that keeps any value below `0.95 p`.
const LARGEST_TOP: i64 = (P[5] >> 16) as i64 / 100 * 94;

fn big(words: &Words) -> BigInt {
    words
        .iter()
        .rev()
        .fold(BigInt::ZERO, |sum, &word| (sum << 64) + word)
}

fn value(limbs: &[f64; 8]) -> BigInt {
    limbs
        .iter()
        .rev()
        .fold(BigInt::ZERO, |sum, &limb| (sum << 48) + limb as i64)
}

fn residue(integer: &BigInt) -> Words {
    let digits = ((integer % big(&P) + big(&P)) % big(&P)).to_u64_digits().1;
    array::from_fn(|word| digits.get(word).copied().unwrap_or(0))
}

fn as_blst(vector: &Avx2, lane: usize) -> Fp {
    Fp::from_integer(&residue(&value(&vector.lane(lane).0)))
}

fn complex_as_blst(vector: &Fp2<Avx2>, lane: usize) -> blst_fp2 {
    blst_fp2 {
        fp: [&vector.re, &vector.im].map(|part| blst::blst_fp {
            l: *as_blst(part, lane).montgomery(),
        }),
    }
}

#[track_caller]
fn assert_tight(vector: &Avx2) {
    for lane in 0..4 {
        let limbs = vector.lane(lane).0;
        assert!(
            limbs
                .iter()
                .all(|limb| limb.fract() == 0.0 && limb.abs() <= LARGEST_LIMB as f64),
            "{limbs:?}"
        );
        assert!(
            value(&limbs).magnitude() * 100u32 < big(&P).magnitude() * 95u32,
            "{limbs:?}"
        );
    }
}

#[track_caller]
fn assert_holds(vector: &Avx2, expected: impl Fn(usize) -> BigInt) {
    assert_tight(vector);
    for lane in 0..4 {
        assert_eq!(
            vector.lane(lane).to_integer(),
            residue(&expected(lane)),
            "lane {lane}"
        );
    }
}

fn at(vector: &Avx2, lane: usize) -> BigInt {
    value(&vector.lane(lane).0)
}

fn limb(largest: i64) -> impl Strategy<Value = i64> {
    prop_oneof![
        Just(largest),
        Just(-largest),
        -1i64..=1,
        largest - 64..=largest,
        -largest..=largest
    ]
}

fn single() -> impl Strategy<Value = Single> {
    let join = |(low, top): ([i64; 7], i64)| {
        Single(array::from_fn(|at| *low.get(at).unwrap_or(&top) as f64))
    };
    prop_oneof![
        4 => (prop::array::uniform7(limb(LARGEST_LIMB)), limb(LARGEST_TOP)).prop_map(join),
        2 => (limb(LARGEST_LIMB), limb(LARGEST_TOP)).prop_map(move |(low, top)| join(([low; 7], top))),
        1 => Just(Single::default()),
    ]
}

fn vector() -> impl Strategy<Value = [Single; 4]> {
    prop::array::uniform4(single().boxed())
}

fn load(singles: &[Single; 4]) -> Avx2 {
    Avx2::gather(|lane| &singles[lane])
}

/// Each length has code, and carries, of its own.
fn dot<F: Field>(terms: &[(&F, &F)]) -> F {
    macro_rules! by_length {
        ($($length:literal)*) => {
            match terms.len() {
                $($length => F::dot::<$length>(terms.try_into().unwrap()),)*
                length => panic!("{length} terms"),
            }
        };
    }
    by_length!(1 2 3 4 5 6)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: if supported() { 1500 } else { 0 },
        rng_seed: RngSeed::Fixed(381),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn products_and_squares_equal_blst(a in vector(), b in vector()) {
        let (a, b) = (load(&a), load(&b));
        let mut both = [a, b];
        Avx2::square_both(&mut both);
        assert_holds(&both[1], |lane| at(&b, lane).pow(2));
        for (result, other) in [(a.times(&b), &b), (a.square(), &a), (both[0], &a)] {
            assert_tight(&result);
            for lane in 0..4 {
                prop_assert_eq!(as_blst(&result, lane), as_blst(&a, lane).times(&as_blst(other, lane)));
            }
        }
    }

    #[test]
    fn sums_of_products_are_exact(factors in prop::collection::vec((vector(), vector()), 1..=3), count in 1..=Avx2::MAX_PRODUCTS) {
        // Repeating a few terms makes their extremes add up.
        let factors: Vec<_> = factors.iter().map(|(a, b)| (load(a), load(b))).collect();
        let terms: Vec<_> = factors.iter().map(|(a, b)| (a, b)).cycle().take(count).collect();
        assert_holds(&dot(&terms), |lane| terms.iter().map(|(a, b)| at(a, lane) * at(b, lane)).sum());
    }

    #[test]
    fn complex_products_equal_blst(parts in prop::array::uniform4(vector()), same in any::<bool>(), count in 1..=Avx2::MAX_PRODUCTS) {
        let part = |index: usize| load(&parts[if same { 0 } else { index }]);
        let (a, b) = (Fp2 { re: part(0), im: part(1) }, Fp2 { re: part(2), im: part(3) });
        let (sum, square) = (dot(&vec![(&a, &b); count]), a.square());
        [sum.re, sum.im, square.re, square.im].iter().for_each(assert_tight);
        for lane in 0..4 {
            let (a, b) = (complex_as_blst(&a, lane), complex_as_blst(&b, lane));
            let [mut product, mut total, mut squared] = [blst_fp2::default(); 3];
            // SAFETY: all arguments are references.
            unsafe {
                blst_fp2_sqr(&mut squared, &a);
                blst_fp2_mul(&mut product, &a, &b);
                for _ in 0..count {
                    blst_fp2_add(&mut total, &{ total }, &product);
                }
            }
            prop_assert_eq!(complex_as_blst(&sum, lane), total);
            prop_assert_eq!(complex_as_blst(&square, lane), squared);
        }
    }

    #[test]
    fn linear_combinations_are_exact(a in vector(), b in vector(), by in -30i8..=30, negative in any::<bool>()) {
        let (a, b) = (load(&a), load(&b));
        let rest = (30 - by.abs()) * if negative { -1 } else { 1 };
        assert_holds(&Avx2::linear([(by, &a), (rest, &b)]), |lane| at(&a, lane) * by + at(&b, lane) * rest);
        assert_holds(&a.minus(&b), |lane| at(&a, lane) - at(&b, lane));
    }

    #[test]
    fn shuffles_move_the_right_lanes(
        a in vector(),
        from in prop_oneof![prop::array::uniform4(0..4u8), Just([1, 0, 3, 2]), Just([0, 0, 2, 2]), Just([1, 1, 3, 3])],
        by in prop::array::uniform4(-15i8..=15),
    ) {
        let a = load(&a);
        let (scaled, signed) = (Shuffle { from, by }, Shuffle { from, by: by.map(i8::signum) });
        assert_holds(&Avx2::mix(|| [(&a, signed)]), |lane| at(&a, from[lane].into()) * by[lane].signum());
        assert_holds(&Avx2::mix(|| [(&a, scaled), (&a, scaled)]), |lane| at(&a, from[lane].into()) * 2 * by[lane]);
    }

    #[test]
    fn equal_residues_differ_by_zero(a in vector(), b in vector(), lanes in 0..16u32) {
        let (a, b) = (load(&a), load(&b));
        let mut mixed = b;
        mixed.replace(lanes, &load(&array::from_fn(|lane| Single::from_integer(&a.lane(lane).to_integer()))));
        assert_holds(&mixed, |lane| at(if lanes >> lane & 1 == 1 { &a } else { &b }, lane));
        let equal = Avx2::mask(|lane| as_blst(&a, lane) == as_blst(&mixed, lane));
        prop_assert_eq!(equal & lanes, lanes);
        prop_assert_eq!(a.minus(&mixed).zeros(), equal);
    }
}

#[test]
fn integers_at_the_edges_survive_conversion() {
    let p = big(&P);
    let powers = (0..381).map(|bit| BigInt::from(1) << bit);
    for centre in [BigInt::ZERO, &p / 2].into_iter().chain(powers) {
        for integer in (-2..=2).map(|offset| residue(&(&centre + offset))) {
            let single = Single::from_integer(&integer);
            assert_eq!(residue(&value(&single.0)), integer);
            assert_eq!(single.to_integer(), integer);
        }
    }
}

/// Random inputs do not reach the reduction's worst case, so this works it out from the tables.
#[test]
fn the_reduction_stays_exact_in_the_worst_case() {
    let unit = 2f64.powi(47);
    let limb = LARGEST_LIMB as f64;
    let factors = |k: usize| if k == 7 { 2f64.powi(53) } else { limb };

    let (mut quotient, mut error) = (0.0, 0.5);
    for k in [7, 15, 14, 13, 12, 11, 10, 9, 8] {
        let folded = if k < 9 {
            BigInt::from(1) << (48 * k)
        } else {
            value(&FOLDS.0[k - 8].map(|lanes| lanes[0]))
        };
        assert_eq!(residue(&folded), residue(&(BigInt::from(1) << (48 * k))));
        let shift = if k == 7 { 150 } else { 100 };
        let held = BigInt::from((QUOTIENTS[k - 7] * 2f64.powi(shift)) as i128);
        let off_by = i128::try_from((folded << shift) / big(&P) - held).unwrap();
        error += factors(k) * (off_by.abs() + 1) as f64 / 2f64.powi(shift);
        quotient += factors(k) * QUOTIENTS[k - 7].abs();
        // Half a unit in the last place of the running sum.
        error += 2f64.powi(quotient.log2().floor() as i32 - 53);
    }
    assert!(error < 0.94, "the quotient may be off by {error}");

    for column in 0..8 {
        let row = |row: usize| {
            FOLDS.0[row][column][0].abs() * if row == 0 { quotient + 1.0 } else { limb }
        };
        let high = (0..8).map(row).sum::<f64>() / constants::RADIX / unit;
        assert!(
            8.0 + high + 0.01 < f64::from(wide::REDUCTION),
            "column {column} has {high} units"
        );
    }
}
