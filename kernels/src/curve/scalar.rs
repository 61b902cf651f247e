//! Integers modulo the group order.

use blst::*;
use zeroize::Zeroize;

/// An integer modulo the group order. Arithmetic on it takes constant time.
#[derive(Clone, Copy, Default)]
pub struct Scalar(blst_fr);

impl Scalar {
    /// Reads a big-endian integer of any length, and reduces it.
    pub fn reduce(bytes: &[u8]) -> Self {
        let (mut integer, mut out) = (blst_scalar::default(), blst_fr::default());
        // SAFETY: blst reads `bytes.len()` bytes, and the other arguments are references.
        unsafe {
            blst_scalar_from_be_bytes(&mut integer, bytes.as_ptr(), bytes.len());
            blst_fr_from_scalar(&mut out, &integer);
        }
        Self(out)
    }

    /// Reads exactly 32 big-endian bytes that are below the order.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let scalar = (bytes.len() == 32).then(|| Self::reduce(bytes))?;
        (scalar.to_be_bytes() == bytes).then_some(scalar)
    }

    pub fn to_words(self) -> [u64; 4] {
        let mut out = [0; 4];
        // SAFETY: blst writes four words.
        unsafe { blst_uint64_from_fr(out.as_mut_ptr(), &self.0) };
        out
    }

    pub fn to_be_bytes(self) -> [u8; 32] {
        let words = self.to_words();
        std::array::from_fn(|place| words[3 - place / 8].to_be_bytes()[place % 8])
    }

    pub fn plus(&self, other: &Self) -> Self {
        let mut out = blst_fr::default();
        // SAFETY: all arguments are references.
        unsafe { blst_fr_add(&mut out, &self.0, &other.0) };
        Self(out)
    }

    pub fn times(&self, other: &Self) -> Self {
        let mut out = blst_fr::default();
        // SAFETY: all arguments are references.
        unsafe { blst_fr_mul(&mut out, &self.0, &other.0) };
        Self(out)
    }
}

impl Zeroize for Scalar {
    fn zeroize(&mut self) {
        self.0.l.zeroize();
    }
}
