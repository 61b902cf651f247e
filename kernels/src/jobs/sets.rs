//! Independent signatures.

use super::settle;
use crate::arithmetic::Operand;
use crate::batch::{Claims, Context, Distinct, Hashes};
use crate::curve::{Dst, G1, G2, Point};
use crate::{SignatureSet, Verdict};

/// A signature whose key has been judged: `None` if the key is malformed.
pub struct Signed<'a> {
    pub key: Option<G1>,
    pub message: &'a [u8],
    pub signature: &'a [u8],
}

pub fn verify_sets(context: &Context, sets: &[SignatureSet], dst: &[u8]) -> Vec<Verdict> {
    let signed = sets.iter().zip(set_keys(context, sets));
    let signed = signed.map(|(set, key)| Signed {
        key,
        message: &set.message,
        signature: &set.signature,
    });
    verify_signed(context, &signed.collect::<Vec<_>>(), &Dst::new(dst))
}

/// The sum of each set's keys, unless one is bad or the sum is infinity.
fn set_keys(context: &Context, sets: &[SignatureSet]) -> Vec<Option<G1>> {
    let encodings: Vec<&[u8]> = sets
        .iter()
        .flat_map(|set| &set.public_keys)
        .map(|key| &key[..])
        .collect();
    let keys = context.keys(&encodings);
    if sets.iter().all(|set| set.public_keys.len() == 1) {
        return keys;
    }
    let mut end = 0;
    let spans = sets.iter().map(|set| {
        let span = end..end + set.public_keys.len();
        end = span.end;
        // An empty sum is infinity, which is refused below.
        if keys[span.clone()].contains(&None) {
            0..0
        } else {
            span
        }
    });
    let spans: Vec<_> = spans.collect();
    let points: Vec<G1> = keys.into_iter().map(Option::unwrap_or_default).collect();
    let sums = context.sums(
        &points,
        &spans,
        points.len() / spans.len(),
        |lists, span| {
            lists.push(span.clone().map(Operand::plus));
        },
    );
    sums.into_iter()
        .map(|sum| (!sum.is_infinity()).then_some(sum))
        .collect()
}

pub fn verify_signed(context: &Context, items: &[Signed<'_>], dst: &Dst) -> Vec<Verdict> {
    let keyed = || items.iter().filter(|item| item.key.is_some());
    let mut messages = Distinct::new();
    let positions: Vec<usize> = keyed()
        .map(|item| messages.position(item.message))
        .collect();
    let encodings: Vec<&[u8]> = keyed().map(|item| item.signature).collect();
    let (hashes, signatures) = rayon::join(
        || Hashes::new(context, messages.values(), dst),
        || context.subgroup_points::<G2>(&encodings),
    );

    let mut decoded = signatures.into_iter().zip(positions);
    let mut claims = Claims::default();
    let pending = items.iter().map(|item| {
        let Some(key) = item.key else {
            return Some(Verdict::MalformedKey);
        };
        let Some((Some(signature), message)) = decoded.next() else {
            return Some(Verdict::MalformedSignature);
        };
        claims.push_single(signature, key, message);
        None
    });
    settle(pending.collect(), claims.judge(context, &hashes))
}
