//! Pairing equations: `e(generator, signature) = Π e(key, hash)`.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::OnceLock;

use rayon::prelude::*;

use super::grouping::{self, Weighted};
use super::{Context, Equations, Hashes, Signers, judge, spread, suspect};
use crate::arithmetic::Weight;
use crate::curve::{G1, G2, Gt, Pair, Point};

/// Claims that share nothing keep their Miller product in blocks of this many, for a later search.
const BLOCK: usize = 64;
/// From this many claims, the sums of keys and of signatures each fill the pool by themselves.
const LARGE: usize = 128;
/// From this many claims, a guess at the bad one costs less than a search.
const GUESS_FROM: usize = 6;

/// One factor `e(key, hash)`. The key is in the subgroup and not infinity.
pub struct Term<'a> {
    pub key: G1,
    /// A position in the batch's [`Hashes`].
    pub message: usize,
    /// The seats whose keys sum to `key`. Required of claims made by [`Claims::of_committee`].
    pub signers: Option<Signers<'a>>,
}

struct Claim {
    signature: G2,
    terms: Range<usize>,
}

/// A batch of pairing equations whose signatures are in the subgroup.
#[derive(Default)]
pub struct Claims<'a> {
    claims: Vec<Claim>,
    terms: Vec<Term<'a>>,
    seats: &'a [G1],
}

impl<'a> Claims<'a> {
    /// For claims whose every key is a sum of these.
    pub fn of_committee(seats: &'a [G1]) -> Self {
        Self {
            seats,
            ..Self::default()
        }
    }

    pub fn push(&mut self, signature: G2, terms: impl IntoIterator<Item = Term<'a>>) {
        let start = self.terms.len();
        self.terms.extend(terms);
        self.claims.push(Claim {
            signature,
            terms: start..self.terms.len(),
        });
    }

    /// Adds the claim that one key signed one message.
    pub fn push_single(&mut self, signature: G2, key: G1, message: usize) {
        self.push(
            signature,
            [Term {
                key,
                message,
                signers: None,
            }],
        );
    }

    /// Whether each claim holds, in the order pushed.
    pub fn judge(&self, context: &Context, hashes: &Hashes) -> Vec<bool> {
        let mut rng = rand::rng();
        let weights = self
            .claims
            .iter()
            .map(|_| Weight::random(context.soundness, &mut rng));
        let keeps_blocks = self.claims.len() >= 2 * BLOCK * rayon::current_num_threads()
            && !context.arithmetic.is_device()
            && self.share_little(hashes);
        let blocks = vec![
            OnceLock::new();
            if keeps_blocks {
                self.claims.len() / BLOCK
            } else {
                0
            }
        ];
        judge(&Batch {
            context,
            hashes,
            claims: self,
            weights: weights.collect(),
            blocks,
        })
    }

    /// Whether grouping across blocks would save less than a tenth of the pairings.
    fn share_little(&self, hashes: &Hashes) -> bool {
        let most = self.terms.len() * 9 / 10;
        let distinct_keys = || {
            self.terms
                .iter()
                .map(|term| &term.key)
                .collect::<HashSet<_>>()
                .len()
        };
        hashes.len() > most
            && (self.seats.is_empty() || self.seats.len() > most)
            && distinct_keys() > most
    }
}

struct Batch<'a> {
    context: &'a Context,
    hashes: &'a Hashes<'a>,
    claims: &'a Claims<'a>,
    weights: Vec<Weight>,
    /// The Miller product of the terms of each whole block, filled by the first defect; or nothing.
    blocks: Vec<OnceLock<Gt>>,
}

impl Batch<'_> {
    fn terms(&self, claim: usize) -> &[Term<'_>] {
        &self.claims.terms[self.claims.claims[claim].terms.clone()]
    }

    fn key_pairs(&self, range: Range<usize>) -> Vec<Pair> {
        let weighted = |claim| {
            self.terms(claim)
                .iter()
                .map(move |term| (term, self.weights[claim]))
        };
        let terms: Vec<Weighted<'_>> = range.flat_map(weighted).collect();
        grouping::pairs(self.context, self.hashes, self.claims.seats, &terms)
    }

    fn block(&self, block: usize) -> Gt {
        let pairs = || self.key_pairs(block * BLOCK..(block + 1) * BLOCK);
        *self.blocks[block].get_or_init(|| self.context.arithmetic.miller(&pairs()))
    }

    /// The kept blocks that start `range`, and the rest of it.
    fn kept(&self, range: Range<usize>) -> (Range<usize>, Range<usize>) {
        let end = (range.end / BLOCK).min(self.blocks.len());
        if range.start.is_multiple_of(BLOCK) && range.start / BLOCK < end {
            (range.start / BLOCK..end, end * BLOCK..range.end)
        } else {
            (0..0, range)
        }
    }
}

impl Equations for Batch<'_> {
    type Defect = Gt;

    fn count(&self) -> usize {
        self.weights.len()
    }

    fn defect(&self, range: Range<usize>) -> Gt {
        let (kept, rest) = self.kept(range.clone());
        let signatures =
            range.map(|claim| (self.claims.claims[claim].signature, self.weights[claim]));
        let signatures = [signatures.collect()];
        let signature_pair = || {
            (
                G1::generator().negate(),
                self.context.weighted_sums(&signatures)[0],
            )
        };
        let key_pairs = || self.key_pairs(rest.clone());
        let is_device = self.is_on_device();
        let others = || {
            if rest.len().min(self.hashes.len()) >= 4 && !is_device {
                // The keys' side is the longer, so the other has time for a Miller loop of its own.
                let miller = |pairs: &[Pair]| self.context.miller(pairs);
                let (keys, signatures) =
                    rayon::join(|| miller(&key_pairs()), || miller(&[signature_pair()]));
                return keys.times(&signatures);
            }
            let (mut pairs, last) = match rest.len() {
                LARGE.. if !is_device => (key_pairs(), signature_pair()),
                _ => rayon::join(key_pairs, signature_pair),
            };
            pairs.push(last);
            self.context.miller(&pairs)
        };
        let miller = if kept.is_empty() {
            others()
        } else {
            let blocks = kept
                .into_par_iter()
                .with_max_len(1)
                .map(|block| self.block(block));
            let (blocks, others) = rayon::join(|| blocks.collect::<Vec<_>>(), others);
            Gt::product(blocks).times(&others)
        };
        self.context.finish_pairing(&miller)
    }

    fn remainder(&self, whole: &Gt, part: &Gt) -> Gt {
        whole.times(&part.conjugate())
    }

    fn vanishes(&self, defect: &Gt) -> bool {
        *defect == Gt::one()
    }

    fn defect_cost(&self, range: Range<usize>) -> usize {
        let terms: usize = self
            .kept(range.clone())
            .1
            .map(|claim| self.terms(claim).len())
            .sum();
        2 + range.len() / 128 + terms.min(self.hashes.len()) / 4
    }

    fn suspect(&self) -> Option<usize> {
        let Claims { claims, terms, .. } = self.claims;
        if self.hashes.len() > 1 || terms.len() != claims.len() || claims.len() < GUESS_FROM {
            return None;
        }
        let keys: Vec<G1> = terms.iter().map(|term| term.key).collect();
        let signatures: Vec<G2> = claims.iter().map(|claim| claim.signature).collect();
        suspect::guess(
            self.context,
            &keys,
            self.hashes.finished(&[0])[0],
            &signatures,
        )
    }

    fn is_on_device(&self) -> bool {
        self.context.arithmetic.is_device()
    }

    fn singly(&self, indices: &[usize]) -> Vec<bool> {
        let messages = indices
            .iter()
            .flat_map(|&claim| self.terms(claim))
            .map(|term| term.message);
        let mut hashes = self
            .hashes
            .finished(&messages.collect::<Vec<_>>())
            .into_iter();
        let opposite = G1::generator().negate();
        let products = indices.iter().map(|&claim| {
            let keys = self.terms(claim).iter().map(|term| term.key);
            keys.zip(hashes.by_ref())
                .chain([(opposite, self.claims.claims[claim].signature)])
                .collect()
        });
        let products: Vec<Vec<Pair>> = products.collect();

        spread(&products, 1..=8, |piece| {
            let short: Vec<[Pair; 2]> = piece
                .iter()
                .filter_map(|pairs| pairs[..].try_into().ok())
                .collect();
            let mut short = self.context.arithmetic.miller_each(&short).into_iter();
            let millers = piece.iter().filter_map(|pairs| match pairs.len() {
                2 => short.next(),
                _ => Some(self.context.miller(pairs)),
            });
            millers
                .map(|miller| self.vanishes(&self.context.finish_pairing(&miller)))
                .collect()
        })
    }
}
