//! blst called in process, on every thread of the current rayon pool, from compressed signatures,
//! with keys cached and 64-bit weights. Each function says whether everything was valid.
//!
//! The workspace builds blst without its own thread pool, so these spread the work as it would.

use std::ptr;
use std::sync::atomic::{AtomicUsize, Ordering};

use blst::min_pk::{AggregatePublicKey, AggregateSignature, PublicKey, Signature};
use blst::{
    BLST_ERROR, MultiPoint, Pairing, blst_fp12, blst_p1, blst_p1_affine, blst_p2, blst_p2_affine,
    p1_affines, p2_affines,
};
use quorate_kernels::{
    Certificate, POSSESSION_DST, Possession, Proof, SIGNATURE_DST, SignatureSet, VoteGroup,
};
use rayon::prelude::*;

fn share(count: usize) -> usize {
    count.div_ceil(rayon::current_num_threads()).max(1)
}

fn weight() -> [u8; 8] {
    rand::random_range(1..=u64::MAX).to_le_bytes()
}

fn checked_signature(bytes: &[u8]) -> Option<Signature> {
    Signature::sig_validate(bytes, true).ok()
}

fn sum_signatures(parts: Vec<AggregateSignature>) -> Option<Signature> {
    let sum = parts.into_iter().reduce(|mut sum, part| {
        sum.add_aggregate(&part);
        sum
    });
    Some(sum?.to_signature())
}

/// One verification with its two Miller loops side by side, as blst's threads run it.
fn verify(key: PublicKey, message: &[u8], signature: Signature) -> bool {
    let (pairing, signature_side) = rayon::join(
        || {
            let mut pairing = Pairing::new(true, SIGNATURE_DST);
            let status =
                pairing.aggregate(&blst_p1_affine::from(key), false, &(), false, message, &[]);
            pairing.commit();
            (status == BLST_ERROR::BLST_SUCCESS).then_some(pairing)
        },
        || {
            let mut value = blst_fp12::default();
            signature.validate(true).ok()?;
            Pairing::aggregated(&mut value, &blst_p2_affine::from(signature));
            Some(value)
        },
    );
    pairing
        .zip(signature_side)
        .is_some_and(|(pairing, value)| pairing.finalverify(Some(&value)))
}

fn voter_keys(keys: &[PublicKey], group: &VoteGroup) -> Vec<PublicKey> {
    group
        .votes
        .iter()
        .map(|vote| keys[vote.signer as usize])
        .collect()
}

/// Optimistic blst: decompress, sum, one subgroup check, one verification.
pub fn optimistic(keys: &[PublicKey], group: &VoteGroup) -> bool {
    let parts = group
        .votes
        .par_chunks(share(group.votes.len()))
        .map(|votes| {
            let signatures = votes
                .iter()
                .map(|vote| Signature::uncompress(&vote.signature).ok());
            Some(signatures.collect::<Option<Vec<_>>>()?.add())
        });
    let sum = parts.collect::<Option<_>>().and_then(sum_signatures);
    sum.is_some_and(|sum| {
        verify(
            voter_keys(keys, group).add().to_public_key(),
            &group.message,
            sum,
        )
    })
}

/// blst MSM: a subgroup check of each vote, two Pippenger sums, one verification.
pub fn multi_scalar(keys: &[PublicKey], group: &VoteGroup) -> bool {
    let share = share(group.votes.len());
    let keys = voter_keys(keys, group);
    let parts = group
        .votes
        .par_chunks(share)
        .zip(keys.par_chunks(share))
        .map(|(votes, keys)| {
            let signatures: Vec<_> = votes
                .iter()
                .map(|vote| checked_signature(&vote.signature))
                .collect::<Option<_>>()?;
            let weights: Vec<u8> = votes.iter().flat_map(|_| weight()).collect();
            Some((
                keys.mult(&weights, 64).to_public_key(),
                signatures.mult(&weights, 64),
            ))
        });
    let Some((keys, signatures)) = parts.collect::<Option<(Vec<PublicKey>, Vec<_>)>>() else {
        return false;
    };
    sum_signatures(signatures)
        .is_some_and(|sum| verify(keys.add().to_public_key(), &group.message, sum))
}

/// A key, a message and a compressed signature, or `None` if the key is bad.
type Item<'a> = Option<(PublicKey, &'a [u8], &'a [u8])>;

/// A batch in the form that [`stock`] and [`tuned`] take.
pub struct Batch<'a> {
    count: usize,
    dst: &'static [u8],
    item: Box<dyn Fn(usize) -> Item<'a> + Sync + 'a>,
}

impl<'a> Batch<'a> {
    /// Set `i` is signed by key `i`.
    pub fn of_sets(keys: &'a [PublicKey], sets: &'a [SignatureSet]) -> Self {
        let item =
            move |at: usize| Some((keys[at], &sets[at].message[..], &sets[at].signature[..]));
        Self {
            count: sets.len(),
            dst: SIGNATURE_DST,
            item: Box::new(item),
        }
    }

    pub fn of_certificates(keys: &'a [PublicKey], certificates: &'a [Certificate]) -> Self {
        let item = move |at: usize| {
            let Certificate { groups, signature } = &certificates[at];
            let signed = |seat: &usize| groups[0].signers[seat / 8] >> (seat % 8) & 1 == 1;
            let signers: Vec<&PublicKey> = (0..keys.len())
                .filter(signed)
                .map(|seat| &keys[seat])
                .collect();
            let key = AggregatePublicKey::aggregate(&signers, false)
                .ok()?
                .to_public_key();
            Some((key, &groups[0].message[..], &signature[..]))
        };
        Self {
            count: certificates.len(),
            dst: SIGNATURE_DST,
            item: Box::new(item),
        }
    }

    /// IETF proofs. Their keys are new, so each is decompressed and checked.
    pub fn of_proofs(proofs: &'a [Possession]) -> Self {
        let item = move |at: usize| {
            let Possession {
                public_key,
                proof: Some(Proof::Bls(proof)),
            } = &proofs[at]
            else {
                return None;
            };
            Some((
                PublicKey::key_validate(public_key).ok()?,
                &public_key[..],
                &proof[..],
            ))
        };
        Self {
            count: proofs.len(),
            dst: POSSESSION_DST,
            item: Box::new(item),
        }
    }
}

/// Stock blst: what `verify_multiple_aggregate_signatures` does with its threads on.
pub fn stock(batch: &Batch<'_>) -> bool {
    let next = AtomicUsize::new(0);
    let work = |_| {
        let mut pairing = Pairing::new(true, batch.dst);
        while let at = next.fetch_add(1, Ordering::Relaxed)
            && at < batch.count
        {
            let (key, message, signature) = (batch.item)(at)?;
            let (key, signature) = (
                blst_p1_affine::from(key),
                blst_p2_affine::from(Signature::uncompress(signature).ok()?),
            );
            let status =
                pairing.mul_n_aggregate(&key, false, &signature, true, &weight(), 64, message, &[]);
            (status == BLST_ERROR::BLST_SUCCESS).then_some(())?;
        }
        pairing.commit();
        Some(pairing)
    };
    let workers = rayon::current_num_threads().min(batch.count);
    let parts: Option<Vec<Pairing>> = (0..workers).into_par_iter().map(work).collect();
    let Some((first, rest)) = parts.and_then(|mut parts| Some((parts.pop()?, parts))) else {
        return false;
    };
    let merged = rest.iter().try_fold(first, |mut sum, part| {
        (sum.merge(part) == BLST_ERROR::BLST_SUCCESS).then_some(sum)
    });
    merged.is_some_and(|pairing| pairing.finalverify(None))
}

/// Tuned blst: Pippenger for the signatures, shared inversions, and `miller_loop_n`.
pub fn tuned(batch: &Batch<'_>) -> bool {
    let indices: Vec<usize> = (0..batch.count).collect();
    let parts = indices
        .par_chunks(share(batch.count).min(256))
        .map(|indices| {
            let (mut keys, mut hashes, mut signatures, mut weights) =
                (vec![], vec![], vec![], vec![]);
            for &at in indices {
                let (key, message, signature) = (batch.item)(at)?;
                let weight = weight();
                let (key, hash) = weigh_and_hash(key, &weight, message, batch.dst);
                keys.push(key);
                hashes.push(hash);
                signatures.push(checked_signature(signature)?);
                weights.extend(weight);
            }
            let miller = blst_fp12::miller_loop_n(
                p2_affines::from(&hashes).as_slice(),
                p1_affines::from(&keys).as_slice(),
            );
            Some((miller, signatures.mult(&weights, 64)))
        });
    let Some((millers, signatures)) = parts.collect::<Option<(Vec<blst_fp12>, Vec<_>)>>() else {
        return false;
    };
    sum_signatures(signatures).is_some_and(|sum| {
        let mut signature_side = blst_fp12::default();
        Pairing::aggregated(&mut signature_side, &blst_p2_affine::from(sum));
        blst_fp12::finalverify(
            &millers.into_iter().fold(blst_fp12::default(), |a, b| a * b),
            &signature_side,
        )
    })
}

#[expect(unsafe_code, reason = "blst has no safe form of these calls")]
fn weigh_and_hash(
    key: PublicKey,
    weight: &[u8; 8],
    message: &[u8],
    dst: &[u8],
) -> (blst_p1, blst_p2) {
    let (mut point, mut weighted, mut hash) =
        (blst_p1::default(), blst_p1::default(), blst_p2::default());
    // SAFETY: each pointer is a reference or comes with its length.
    unsafe {
        blst::blst_p1_from_affine(&mut point, &key.into());
        blst::blst_p1_mult(&mut weighted, &point, weight.as_ptr(), 64);
        blst::blst_hash_to_g2(
            &mut hash,
            message.as_ptr(),
            message.len(),
            dst.as_ptr(),
            dst.len(),
            ptr::null(),
            0,
        );
    }
    (weighted, hash)
}

/// blst one by one: how many items are valid.
pub fn count_valid(batch: &Batch<'_>) -> usize {
    let verify = |at: usize| {
        let (key, message, signature) = (batch.item)(at)?;
        let status = Signature::uncompress(signature).ok()?.verify(
            true,
            message,
            batch.dst,
            &[],
            &key,
            false,
        );
        (status == BLST_ERROR::BLST_SUCCESS).then_some(())
    };
    (0..batch.count).into_par_iter().filter_map(verify).count()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::{Proofs, Validators};

    /// A baseline that skipped work would make every ratio meaningless.
    #[test]
    fn baselines_accept_good_input_and_refuse_one_bad_item() {
        let validators = Validators::new(7);
        let keys = &validators.keys;
        let (mut votes, mut sets) = (validators.votes(5), validators.sets(7));
        let (mut certificates, mut proofs) = (validators.certificates(3), Proofs::new(3).ietf);
        for good in [true, false] {
            assert_eq!(
                [optimistic(keys, &votes), multi_scalar(keys, &votes)],
                [good; 2]
            );
            for batch in [
                Batch::of_sets(keys, &sets),
                Batch::of_certificates(keys, &certificates),
                Batch::of_proofs(&proofs),
            ] {
                assert_eq!([stock(&batch), tuned(&batch)], [good; 2]);
                assert_eq!(count_valid(&batch), batch.count - usize::from(!good));
            }
            votes.votes[4].signature = validators.wrong_signature();
            sets[6].signature = validators.wrong_signature();
            certificates[2].signature = validators.wrong_signature();
            proofs[2].proof = Some(Proof::Bls(validators.wrong_signature()));
        }
    }
}
