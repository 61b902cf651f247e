//! Elements of the base field.

use blst::*;

/// A 384-bit integer, least significant word first.
pub type Words = [u64; 6];

/// Reads a big-endian lower-case hex constant.
pub const fn words(hex: &str) -> Words {
    let hex = hex.as_bytes();
    let mut out = [0; 6];
    let mut place = 0;
    while place < hex.len() {
        let digit = match hex[hex.len() - 1 - place] {
            digit @ b'0'..=b'9' => digit - b'0',
            digit @ b'a'..=b'f' => digit - b'a' + 10,
            _ => panic!("not a hex digit"),
        };
        out[place / 16] |= (digit as u64) << (4 * (place % 16));
        place += 1;
    }
    out
}

/// `a - b` modulo `2³⁸⁴`, and whether `a < b`.
pub const fn subtract(a: &Words, b: &Words) -> (Words, bool) {
    let mut out = [0; 6];
    let (mut place, mut borrow) = (0, false);
    while place < 6 {
        let (difference, first) = a[place].overflowing_sub(b[place]);
        let (difference, second) = difference.overflowing_sub(borrow as u64);
        (out[place], borrow) = (difference, first | second);
        place += 1;
    }
    (out, borrow)
}

/// The field's modulus.
pub const P: Words = words(
    "1a0111ea397fe69a4b1ba7b6434bacd764774b84f38512bf6730d2a0f6b0f6241eabfffeb153ffffb9feffffffffaaab",
);

/// `(p - 1) / 2`.
pub const HALF_P: Words = words(
    "d0088f51cbff34d258dd3db21a5d66bb23ba5c279c2895fb39869507b587b120f55ffff58a9ffffdcff7fffffffd555",
);

/// The cube root of unity for which `(x, y) -> (βx, y)` multiplies G1 by `λ = -z²`, where `z` is
/// the curve's parameter.
pub const BETA: Words =
    words("5f19672fdf76ce51ba69c6076a0f77eaddb3a93be6f89688de17d813620a00022e01fffffffefffe");

/// The other one, which multiplies G2 by the same `λ`.
pub const BETA_SQUARED: Words = words(
    "1a0111ea397fe699ec02408663d4de85aa0d857d89759ad4897d29650fb85f9b409427eb4f49fffd8bfd00000000aaac",
);

/// An element of Fp in blst's Montgomery form: its words hold `value * 2³⁸⁴ mod p`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct Fp(pub(super) blst_fp);

impl Fp {
    pub fn from_integer(integer: &Words) -> Self {
        let mut out = blst_fp::default();
        // SAFETY: blst reads six words.
        unsafe { blst_fp_from_uint64(&mut out, integer.as_ptr()) };
        Self(out)
    }

    /// `words` is below `p`.
    pub fn from_montgomery(words: Words) -> Self {
        Self(blst_fp { l: words })
    }

    /// The inverses of elements that are not zero, for the price of one.
    pub fn invert_all(values: &[Self]) -> Vec<Self> {
        let mut products = values.to_vec();
        for index in 1..values.len() {
            products[index] = products[index - 1].times(&values[index]);
        }
        let Some(total) = products.last() else {
            return products;
        };
        let mut inverse = Self::default();
        // SAFETY: both arguments are references.
        unsafe { blst_fp_inverse(&mut inverse.0, &total.0) };
        for index in (1..values.len()).rev() {
            products[index] = inverse.times(&products[index - 1]);
            inverse = inverse.times(&values[index]);
        }
        products[0] = inverse;
        products
    }

    pub fn montgomery(&self) -> &Words {
        &self.0.l
    }

    pub fn times(&self, other: &Self) -> Self {
        let mut out = blst_fp::default();
        // SAFETY: all arguments are references.
        unsafe { blst_fp_mul(&mut out, &self.0, &other.0) };
        Self(out)
    }
}

/// What the host needs to check a device's work.
#[cfg(feature = "gpu")]
impl Fp {
    pub fn plus(&self, other: &Self) -> Self {
        let mut out = blst_fp::default();
        // SAFETY: all arguments are references.
        unsafe { blst_fp_add(&mut out, &self.0, &other.0) };
        Self(out)
    }

    pub fn negate_if(&self, negative: bool) -> Self {
        let mut out = blst_fp::default();
        // SAFETY: both pointers come from references.
        unsafe { blst_fp_cneg(&mut out, &self.0, negative) };
        Self(out)
    }

    pub fn to_integer(self) -> Words {
        let mut out = Words::default();
        // SAFETY: blst writes six words.
        unsafe { blst_uint64_from_fp(out.as_mut_ptr(), &self.0) };
        out
    }
}
