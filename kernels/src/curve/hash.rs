//! Hashing under a domain tag, as in RFC 9380.

use std::ptr;

use blst::{blst_expand_message_xmd, blst_fp_from_be_bytes, blst_hash_to_g2, blst_p2};
use sha2::{Digest, Sha256};

use super::{Fp, G2, Point, Scalar};

const SCHNORR_DST: &[u8] = b"QUORATE_POP_SCHNORR_BLS12381G1_XMD:SHA-256_V1";

/// A domain tag of at most 255 bytes.
#[derive(Clone, Debug)]
pub struct Dst(Vec<u8>);

impl Dst {
    /// Shortens a long tag as the RFC says, here and not once for every message.
    pub fn new(tag: &[u8]) -> Self {
        if tag.len() <= 255 {
            return Self(tag.to_vec());
        }
        Self(
            Sha256::new_with_prefix(b"H2C-OVERSIZE-DST-")
                .chain_update(tag)
                .finalize()
                .to_vec(),
        )
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn hash_to_g2(&self, messages: &[&[u8]]) -> Vec<G2> {
        let hash = |message: &&[u8]| {
            let (tag, mut out) = (&self.0, blst_p2::default());
            // SAFETY: each pointer comes with its length.
            unsafe {
                blst_hash_to_g2(
                    &mut out,
                    message.as_ptr(),
                    message.len(),
                    tag.as_ptr(),
                    tag.len(),
                    ptr::null(),
                    0,
                );
            }
            out
        };
        G2::to_affine(&messages.iter().map(hash).collect::<Vec<_>>())
    }

    /// The two elements of Fp2 that a message is mapped to the curve from.
    pub fn hash_to_field(&self, message: &[u8]) -> [[Fp; 2]; 2] {
        let mut out = [[Fp::default(); 2]; 2];
        for (element, bytes) in out
            .as_flattened_mut()
            .iter_mut()
            .zip(self.expand::<256>(message).chunks(64))
        {
            // SAFETY: the pointer comes with its length.
            unsafe { blst_fp_from_be_bytes(&mut element.0, bytes.as_ptr(), bytes.len()) };
        }
        out
    }

    fn expand<const LEN: usize>(&self, message: &[u8]) -> [u8; LEN] {
        let (tag, mut out) = (&self.0, [0; LEN]);
        // SAFETY: each pointer comes with its length.
        unsafe {
            blst_expand_message_xmd(
                out.as_mut_ptr(),
                LEN,
                message.as_ptr(),
                message.len(),
                tag.as_ptr(),
                tag.len(),
            );
        }
        out
    }
}

/// The challenge of a Schnorr proof, from the two compressed points and the context.
pub fn schnorr_challenge(key: &[u8], commitment: &[u8], context: &[u8]) -> Scalar {
    Scalar::reduce(&Dst::new(SCHNORR_DST).expand::<48>(&[key, commitment, context].concat()))
}
