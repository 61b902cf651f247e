//! Pippenger's multi-scalar multiplication, as two rounds of plain sums.

use crate::arithmetic::{GroupArithmetic, Lists, Operand};
use crate::curve::{Point, bit_length};

/// `Σ scalarᵢ * pointᵢ`.
///
/// Scalars are cut into signed digits. The first round sums the points of each window and digit.
/// The second sums, for each bit, the buckets whose digit has it set: more additions than the usual
/// running sum, but independent ones, which fill lanes.
pub fn multi_scalar<P: Point>(backend: &dyn GroupArithmetic<P>, terms: &[(P, [u64; 4])]) -> P {
    let lengths = || terms.iter().map(|(_, scalar)| bit_length(scalar));
    let (total_bits, longest) = (lengths().sum::<usize>(), lengths().max().unwrap_or(0));
    // One more bit takes the last carry.
    let windows = |width: usize| (longest + 1).div_ceil(width);
    let additions = |&width: &usize| total_bits / width + windows(width) * (width << (width - 2));
    let width = (2..=12).min_by_key(additions).unwrap_or(2);
    let largest_digit = 1 << (width - 1);

    let mut entries = Vec::with_capacity(total_bits / width + terms.len());
    for (index, (_, scalar)) in terms.iter().enumerate() {
        let mut carry = 0;
        for window in 0..(bit_length(scalar) + 1).div_ceil(width) {
            let digit = bits(scalar, window * width, width) + carry;
            carry = usize::from(digit > largest_digit);
            if let Some(bucket) = digit.abs_diff(carry << width).checked_sub(1) {
                entries.push((
                    window * largest_digit + bucket,
                    Operand::new(index, carry == 1),
                ));
            }
        }
    }
    let points: Vec<P> = terms.iter().map(|&(point, _)| point).collect();
    let buckets = backend.sums(
        &points,
        &Lists::from_buckets(windows(width) * largest_digit, &entries),
    );

    let mut lists = Lists::default();
    for place in 0..windows(width) * width {
        let digits = (1..=largest_digit).filter(|digit| digit >> (place % width) & 1 == 1);
        let chosen = digits.map(|digit| place / width * largest_digit + digit - 1);
        lists.push(
            chosen
                .filter(|&bucket| !buckets[bucket].is_infinity())
                .map(Operand::plus),
        );
    }
    let mut total = P::Projective::default();
    for sum in backend.sums(&buckets, &lists).iter().rev() {
        P::double(&mut total);
        sum.add_to(&mut total);
    }
    P::to_affine(&[total])[0]
}

fn bits(scalar: &[u64; 4], start: usize, count: usize) -> usize {
    let word = |index: usize| u128::from(scalar.get(index).copied().unwrap_or(0));
    let two_words = word(start / 64) | word(start / 64 + 1) << 64;
    (two_words >> (start % 64)) as usize & ((1 << count) - 1)
}
