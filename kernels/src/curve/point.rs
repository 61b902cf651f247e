//! Affine points of the two curves.

use std::fmt::Debug;
use std::hash::{Hash, Hasher};
use std::ptr;
use std::sync::LazyLock;

use blst::*;

use super::{BETA, BETA_SQUARED, Fp, Words};

/// A point on one of the two curves, not necessarily in its subgroup. The default is infinity,
/// written (0, 0). Every operation accepts it.
pub trait Point: Copy + Debug + Default + Eq + Send + Sync + 'static {
    /// The length of the compressed encoding. The uncompressed one is twice as long.
    const COMPRESSED: usize;

    /// A running sum in projective coordinates. The default is infinity.
    type Projective: Copy + Default;

    /// Reads either encoding, and checks that the point is on the curve.
    fn decode(bytes: &[u8]) -> Option<Self>;
    fn compress(&self) -> Vec<u8>;
    fn in_subgroup(&self) -> bool;
    fn negate(&self) -> Self;
    /// Applies the endomorphism that multiplies the subgroup by `λ`.
    fn rotate(&self) -> Self;
    fn add_to(&self, sum: &mut Self::Projective);
    fn double(sum: &mut Self::Projective);
    fn sum(points: &[Self]) -> Self::Projective;
    /// `Σ scalarᵢ * pointᵢ`.
    fn multi_scalar(terms: &[(Self, [u64; 4])]) -> Self;
    /// Converts with one shared inversion.
    fn to_affine(sums: &[Self::Projective]) -> Vec<Self>;

    /// The point `(x / z², y / z³)`, from the coordinates of `x`, `y` and `z`.
    #[cfg(feature = "gpu")]
    fn jacobian(coordinates: &[Fp]) -> Self::Projective;
    #[cfg(feature = "gpu")]
    fn is_on_curve(&self) -> bool;

    /// The coordinates over Fp: `x` then `y`, real parts first.
    fn coordinates(&self) -> &[Fp];
    fn coordinates_mut(&mut self) -> &mut [Fp];

    fn is_infinity(&self) -> bool {
        *self == Self::default()
    }

    fn negate_if(&self, negative: bool) -> Self {
        if negative { self.negate() } else { *self }
    }
}

macro_rules! point {
    ($name:ident {
        affine: $affine:ty, projective: $projective:ty, degree: $degree:literal, root: $root:expr,
        $deserialize:ident, $compress:ident, $in_subgroup:ident, $add:ident, $double:ident,
        $is_infinity:ident, $to_affine:ident, $sum:ident, $pippenger:ident, $scratch_size:ident,
        $on_curve:ident,
    }) => {
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[repr(transparent)]
        pub struct $name([Fp; 2 * $degree]);

        impl $name {
            /// blst's affine point is a C struct of the same coordinates in the same order.
            pub(super) fn as_ptr(&self) -> *const $affine {
                const { assert!(size_of::<Self>() == size_of::<$affine>()) };
                ptr::from_ref(self).cast()
            }

            fn as_mut_ptr(&mut self) -> *mut $affine {
                ptr::from_mut(self).cast()
            }
        }

        impl Point for $name {
            const COMPRESSED: usize = 48 * $degree;

            type Projective = $projective;

            fn decode(bytes: &[u8]) -> Option<Self> {
                let compressed = bytes.first()? & 0x80 != 0;
                if bytes.len() != if compressed { 1 } else { 2 } * Self::COMPRESSED {
                    return None;
                }
                let mut out = Self::default();
                // SAFETY: the flag that tells blst how much to read agrees with the length.
                let status = unsafe { $deserialize(out.as_mut_ptr(), bytes.as_ptr()) };
                // blst reads all zeros as infinity, whose true encoding has a flag.
                let flagged = bytes[0] & 0x40 != 0;
                (status == BLST_ERROR::BLST_SUCCESS && flagged == out.is_infinity()).then_some(out)
            }

            fn compress(&self) -> Vec<u8> {
                let mut out = vec![0; Self::COMPRESSED];
                // SAFETY: `out` has the length that blst writes.
                unsafe { $compress(out.as_mut_ptr(), self.as_ptr()) };
                out
            }

            fn in_subgroup(&self) -> bool {
                // SAFETY: the pointer comes from a reference.
                self.is_infinity() || unsafe { $in_subgroup(self.as_ptr()) }
            }

            fn negate(&self) -> Self {
                let mut out = *self;
                for (negated, y) in out.0.iter_mut().zip(&self.0).skip($degree) {
                    // SAFETY: all arguments are references.
                    unsafe { blst_fp_cneg(&mut negated.0, &y.0, true) };
                }
                out
            }

            fn rotate(&self) -> Self {
                static ROOT: LazyLock<Fp> = LazyLock::new(|| Fp::from_integer(&$root));
                let mut out = *self;
                for x in &mut out.0[..$degree] {
                    *x = x.times(&ROOT);
                }
                out
            }

            fn add_to(&self, sum: &mut $projective) {
                let sum = ptr::from_mut(sum);
                // SAFETY: both pointers come from references.
                unsafe { $add(sum, sum, self.as_ptr()) };
            }

            fn double(sum: &mut $projective) {
                let sum = ptr::from_mut(sum);
                // SAFETY: the pointer comes from a reference.
                unsafe { $double(sum, sum) };
            }

            fn sum(points: &[Self]) -> $projective {
                let mut out = <$projective>::default();
                if $degree == 1 {
                    // blst's bulk addition takes infinity and (0, ±2), of order 3, for one point.
                    points.iter().for_each(|point| point.add_to(&mut out));
                } else if !points.is_empty() {
                    let array = [points.as_ptr().cast(), ptr::null()];
                    // SAFETY: a null second pointer tells blst that the first is an array.
                    unsafe { $sum(&mut out, array.as_ptr(), points.len()) };
                }
                out
            }

            fn multi_scalar(terms: &[(Self, [u64; 4])]) -> Self {
                // blst's method for short lists tabulates multiples, which infinity would spoil.
                let terms = terms.iter().filter(|(point, _)| !point.is_infinity());
                let bits = terms
                    .clone()
                    .map(|(_, scalar)| bit_length(scalar))
                    .max()
                    .unwrap_or(0);
                if bits == 0 {
                    return Self::default();
                }
                let points: Vec<_> = terms.clone().map(|(point, _)| point.as_ptr()).collect();
                let scalars: Vec<_> = terms
                    .map(|(_, scalar)| scalar.map(u64::to_le_bytes))
                    .collect();
                let scalars: Vec<_> = scalars
                    .iter()
                    .map(|bytes| bytes.as_flattened().as_ptr())
                    .collect();
                let mut out = <$projective>::default();
                // SAFETY: there is a pointer to a point and one to 256 bits for each term, and the
                // scratch space has the size that blst asks for.
                unsafe {
                    let mut scratch =
                        vec![0; $scratch_size(points.len()).div_ceil(size_of::<limb_t>())];
                    $pippenger(
                        &mut out,
                        points.as_ptr(),
                        points.len(),
                        scalars.as_ptr(),
                        bits,
                        scratch.as_mut_ptr(),
                    );
                }
                Self::to_affine(&[out])[0]
            }

            fn to_affine(sums: &[$projective]) -> Vec<Self> {
                // SAFETY: the argument is a reference.
                let is_finite = |sum: &$projective| !unsafe { $is_infinity(sum) };
                let finite: Vec<_> = sums
                    .iter()
                    .filter(|sum| is_finite(sum))
                    .map(ptr::from_ref)
                    .collect();
                let mut affine = vec![Self::default(); finite.len()];
                if !finite.is_empty() {
                    // SAFETY: there is an input pointer and an output slot for each point.
                    unsafe {
                        $to_affine(affine.as_mut_ptr().cast(), finite.as_ptr(), finite.len())
                    };
                }
                let mut affine = affine.into_iter();
                sums.iter()
                    .map(|sum| {
                        is_finite(sum)
                            .then(|| affine.next())
                            .flatten()
                            .unwrap_or_default()
                    })
                    .collect()
            }

            #[cfg(feature = "gpu")]
            fn jacobian(coordinates: &[Fp]) -> $projective {
                let coordinates: [Fp; 3 * $degree] = std::array::from_fn(|at| coordinates[at]);
                // SAFETY: blst's point is a C struct of the same coordinates in the same order.
                unsafe { std::mem::transmute(coordinates) }
            }

            #[cfg(feature = "gpu")]
            fn is_on_curve(&self) -> bool {
                // SAFETY: the pointer comes from a reference.
                self.is_infinity() || unsafe { $on_curve(self.as_ptr()) }
            }

            fn coordinates(&self) -> &[Fp] {
                &self.0
            }

            fn coordinates_mut(&mut self) -> &mut [Fp] {
                &mut self.0
            }
        }
    };
}

point!(G1 {
    affine: blst_p1_affine,
    projective: blst_p1,
    degree: 1,
    root: BETA,
    blst_p1_deserialize,
    blst_p1_affine_compress,
    blst_p1_affine_in_g1,
    blst_p1_add_or_double_affine,
    blst_p1_double,
    blst_p1_is_inf,
    blst_p1s_to_affine,
    blst_p1s_add,
    blst_p1s_mult_pippenger,
    blst_p1s_mult_pippenger_scratch_sizeof,
    blst_p1_affine_on_curve,
});

point!(G2 {
    affine: blst_p2_affine,
    projective: blst_p2,
    degree: 2,
    root: BETA_SQUARED,
    blst_p2_deserialize,
    blst_p2_affine_compress,
    blst_p2_affine_in_g2,
    blst_p2_add_or_double_affine,
    blst_p2_double,
    blst_p2_is_inf,
    blst_p2s_to_affine,
    blst_p2s_add,
    blst_p2s_mult_pippenger,
    blst_p2s_mult_pippenger_scratch_sizeof,
    blst_p2_affine_on_curve,
});

impl G1 {
    pub fn generator() -> Self {
        // SAFETY: blst returns the address of a constant.
        let generator = unsafe { *blst_p1_affine_generator() };
        Self([Fp(generator.x), Fp(generator.y)])
    }
}

impl Hash for G1 {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Words::hash(self.0[0].montgomery(), state);
    }
}

/// The compressed form of a key in either encoding. A key that is compressed already is not checked.
pub fn compressed_key(bytes: &[u8]) -> Option<[u8; 48]> {
    bytes
        .try_into()
        .ok()
        .or_else(|| G1::decode(bytes)?.compress().try_into().ok())
}

pub fn bit_length(scalar: &[u64; 4]) -> usize {
    let top = scalar.iter().rposition(|&word| word != 0);
    top.map_or(0, |top| {
        64 * (top + 1) - scalar[top].leading_zeros() as usize
    })
}
