//! The random multipliers of a batch.

use rand::Rng;

use crate::Soundness;
use crate::curve::Point;

/// `Σ 2ⁱ dᵢ` with each digit one of `1, -1, λ, -λ`, where `λ` is a cube root of unity.
///
/// Multiplying a point by a digit is nearly free, so each doubling takes in two random bits, and no
/// digit is zero, so all lanes do the same steps. Distinct digit strings give distinct, non-zero
/// weights; `docs/kernels.md` has the proof.
#[derive(Clone, Copy, Debug)]
pub struct Weight {
    rotated: u64,
    negative: u64,
    digits: u32,
}

/// One digit of a weight.
#[derive(Clone, Copy)]
pub struct Digit {
    pub rotated: bool,
    pub negative: bool,
}

impl Weight {
    pub fn random(soundness: Soundness, rng: &mut impl Rng) -> Self {
        Self {
            rotated: rng.random(),
            negative: rng.random(),
            digits: soundness.bits() / 2,
        }
    }

    pub fn digits(&self) -> u32 {
        self.digits
    }

    pub fn digit(&self, place: u32) -> Digit {
        Digit {
            rotated: self.rotated >> place & 1 == 1,
            negative: self.negative >> place & 1 == 1,
        }
    }

    /// Which digits are rotated, and from the 64th bit which are negative.
    #[cfg(feature = "gpu")]
    pub fn flags(&self) -> u128 {
        u128::from(self.rotated) | u128::from(self.negative) << 64
    }

    /// `point * self` as two terms with short scalars.
    pub fn split<P: Point>(&self, point: &P) -> [(P, [u64; 4]); 2] {
        let used = u64::MAX >> (64 - self.digits);
        [
            (*point, !self.rotated & used),
            (point.rotate(), self.rotated & used),
        ]
        .map(|(point, places)| {
            let (added, taken) = (places & !self.negative, places & self.negative);
            (
                point.negate_if(taken > added),
                [added.abs_diff(taken), 0, 0, 0],
            )
        })
    }
}
