//! Rewriting `Π e(keyᵢ, hashᵢ)^weightᵢ` with as few pairings as bilinearity allows.

use std::collections::HashMap;
use std::hash::Hash;

use super::{Context, Distinct, Hashes, Term};
use crate::arithmetic::{Operand, Weight};
use crate::curve::{G1, G2, Pair};

/// Measured costs in point additions on G2. Only their rough ratios matter.
const PAIRING_COST: usize = 700;
const SCALE_COST: usize = 150;

pub type Weighted<'a> = (&'a Term<'a>, Weight);

/// Pairs with the same product as the weighted terms. `seats` holds the committee's keys if the
/// terms' keys are sums of them.
pub fn pairs(
    context: &Context,
    hashes: &Hashes,
    seats: &[G1],
    terms: &[Weighted<'_>],
) -> Vec<Pair> {
    let message_uses = count(terms.iter().map(|(term, _)| term.message));
    if message_uses.len() == 1 {
        return by_message(context, hashes, terms);
    }
    let key_uses = count(terms.iter().map(|(term, _)| term.key));

    let usual_cost = message_uses.len().min(key_uses.len()) * PAIRING_COST;
    let seat_cost = seats.len() * PAIRING_COST + terms.len() * (SCALE_COST + seats.len() / 3);
    if !seats.is_empty() && seat_cost < usual_cost {
        return by_seat(context, hashes, seats, terms);
    }

    let (shared_key, others): (Vec<Weighted<'_>>, Vec<Weighted<'_>>) = terms
        .iter()
        .partition(|(term, _)| key_uses[&term.key] > message_uses[&term.message]);
    let mut pairs = by_message(context, hashes, &others);
    pairs.extend(by_key(context, hashes, &shared_key));
    pairs
}

fn count<T: Eq + Hash>(values: impl Iterator<Item = T>) -> HashMap<T, usize> {
    let mut uses = HashMap::new();
    values.for_each(|value| *uses.entry(value).or_default() += 1);
    uses
}

/// The distinct labels, and the values under each.
fn gather<K: Copy + Eq + Hash, V>(
    entries: impl Iterator<Item = (K, V)>,
) -> (Distinct<K>, Vec<Vec<V>>) {
    let (mut labels, mut lists) = (Distinct::new(), Vec::<Vec<V>>::new());
    for (label, value) in entries {
        match lists.get_mut(labels.position(label)) {
            Some(list) => list.push(value),
            None => lists.push(vec![value]),
        }
    }
    (labels, lists)
}

/// `e(Σ weightᵢ keyᵢ, hash)` for each message.
fn by_message(context: &Context, hashes: &Hashes, terms: &[Weighted<'_>]) -> Vec<Pair> {
    let (messages, keys) = gather(
        terms
            .iter()
            .map(|&(term, weight)| (term.message, (term.key, weight))),
    );
    context
        .weighted_sums(&keys)
        .into_iter()
        .zip(hashes.finished(messages.values()))
        .collect()
}

/// `e(key, Σ weightᵢ hashᵢ)` for each key.
fn by_key(context: &Context, hashes: &Hashes, terms: &[Weighted<'_>]) -> Vec<Pair> {
    let (keys, started) = gather(
        terms
            .iter()
            .map(|&(term, weight)| (term.key, (hashes.started(term.message), weight))),
    );
    keys.values()
        .iter()
        .copied()
        .zip(hashes.finish(&context.weighted_sums(&started)))
        .collect()
}

/// `e(key, Σ weightᵢ hashᵢ)` for each seat, over the terms that the seat signed.
fn by_seat(context: &Context, hashes: &Hashes, keys: &[G1], terms: &[Weighted<'_>]) -> Vec<Pair> {
    let started: Vec<(G2, Weight)> = terms
        .iter()
        .map(|&(term, weight)| (hashes.started(term.message), weight))
        .collect();
    let mut scaled = context.scale(&started);
    scaled.push(context.total(&scaled));

    let seats: Vec<usize> = (0..keys.len()).collect();
    let sums = context.sums(&scaled, &seats, terms.len() / 2, |lists, &seat| {
        let (signed, missed): (Vec<usize>, Vec<usize>) = (0..terms.len()).partition(|&at| {
            terms[at]
                .0
                .signers
                .is_some_and(|signers| signers.contains(seat))
        });
        if signed.len() <= missed.len() {
            lists.push(signed.into_iter().map(Operand::plus));
        } else {
            lists.push(
                missed
                    .into_iter()
                    .map(Operand::minus)
                    .chain([Operand::plus(terms.len())]),
            );
        }
    });
    keys.iter().copied().zip(hashes.finish(&sums)).collect()
}
