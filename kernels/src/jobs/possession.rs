//! Proofs of possession of both kinds.

use super::schnorr;
use super::sets::{Signed, verify_signed};
use crate::batch::Context;
use crate::curve::{Dst, G1, Point};
use crate::{POSSESSION_DST, Possession, Proof, Verdict};

/// Each verdict, with the key. A malformed key's place holds infinity.
pub fn verify_possessions(context: &Context, possessions: &[Possession]) -> Vec<(Verdict, G1)> {
    let encodings: Vec<&[u8]> = possessions
        .iter()
        .map(|possession| &possession.public_key[..])
        .collect();
    let keys = context.keys(&encodings);

    let mut verdicts = vec![Verdict::MalformedKey; possessions.len()];
    let (mut bls_places, mut bls) = (Vec::new(), Vec::new());
    let (mut schnorr_places, mut schnorr) = (Vec::new(), Vec::new());
    for (place, (possession, key)) in possessions.iter().zip(&keys).enumerate() {
        match (key, &possession.proof) {
            (None, _) => {}
            (Some(_), None) => verdicts[place] = Verdict::MissingProof,
            (Some(key), Some(Proof::Bls(signature))) => {
                bls_places.push(place);
                bls.push((*key, key.compress(), signature));
            }
            (Some(key), Some(Proof::Schnorr(proof))) => {
                schnorr_places.push(place);
                schnorr.push((*key, proof));
            }
        }
    }

    let signed = bls.iter().map(|(key, message, signature)| Signed {
        key: Some(*key),
        message,
        signature,
    });
    let judged = verify_signed(
        context,
        &signed.collect::<Vec<_>>(),
        &Dst::new(POSSESSION_DST),
    );
    let judged = judged.into_iter().chain(schnorr::verify(context, &schnorr));
    for (place, verdict) in bls_places.into_iter().chain(schnorr_places).zip(judged) {
        verdicts[place] = verdict;
    }
    let keys = keys.into_iter().map(Option::unwrap_or_default);
    verdicts.into_iter().zip(keys).collect()
}
