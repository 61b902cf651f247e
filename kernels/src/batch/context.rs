//! What every job shares, and the back end's operations spread over the pool.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;

use super::keys::KeyCache;
use super::{spread, subgroup};
use crate::Soundness;
use crate::arithmetic::{Arithmetic, Group, GroupArithmetic, Lists, Operand, Weight};
use crate::curve::{G1, G2, Gt, Pair, Point};

/// From this many terms, a weighted sum is cheaper as one multi-scalar multiplication.
const MULTI_SCALAR_FROM: usize = 8;
/// The items of one call to a device: enough to fill the largest.
const DEVICE_TASK: RangeInclusive<usize> = 16_384..=32_768;

pub struct Context {
    pub arithmetic: Arc<dyn Arithmetic>,
    pub soundness: Soundness,
    pub key_cache: KeyCache,
    pub pairing_checks: AtomicU64,
}

impl Context {
    pub fn new(
        arithmetic: Arc<dyn Arithmetic>,
        soundness: Soundness,
        key_cache_bytes: usize,
    ) -> Self {
        Self {
            arithmetic,
            soundness,
            key_cache: KeyCache::new(key_cache_bytes),
            pairing_checks: AtomicU64::new(0),
        }
    }

    pub fn group<P: Group>(&self) -> &dyn GroupArithmetic<P> {
        P::arithmetic(&*self.arithmetic)
    }

    /// [`spread`] of calls to the back end. `limits` are those for a CPU.
    pub fn spread<T: Sync, U: Send>(
        &self,
        items: &[T],
        limits: RangeInclusive<usize>,
        task: impl Fn(&[T]) -> Vec<U> + Sync,
    ) -> Vec<U> {
        if self.arithmetic.is_device() {
            spread(items, DEVICE_TASK, task)
        } else {
            spread(items, limits, task)
        }
    }

    /// Each encoding's point, if it is on the curve and not infinity.
    pub fn curve_points<P: Group>(&self, encodings: &[&[u8]]) -> Vec<Option<P>> {
        self.spread(encodings, 8..=8, |piece| {
            let points = self.group::<P>().decode(piece).into_iter();
            points
                .map(|point| point.filter(|point| !point.is_infinity()))
                .collect()
        })
    }

    /// Each encoding's point, if it is in the subgroup and not infinity.
    pub fn subgroup_points<P: Group>(&self, encodings: &[&[u8]]) -> Vec<Option<P>> {
        let mut points = self.curve_points(encodings);
        let decoded: Vec<P> = points.iter().flatten().copied().collect();
        let slots = points.iter_mut().filter(|point| point.is_some());
        for (slot, inside) in slots.zip(subgroup::check(self, &decoded)) {
            slot.take_if(|_| !inside);
        }
        points
    }

    pub fn in_subgroup<P: Group>(&self, points: &[P]) -> Vec<bool> {
        subgroup::check(self, points)
    }

    /// One sum of `points` for each item. `describe` pushes an item's list, of about `length`
    /// operands, when its turn comes, so that the lists are never all in memory.
    pub fn sums<P: Group, T: Sync>(
        &self,
        points: &[P],
        items: &[T],
        length: usize,
        describe: impl Fn(&mut Lists, &T) + Sync,
    ) -> Vec<P> {
        let lists_of = |operands: usize| operands.div_ceil(length.max(1));
        let fewest = if self.arithmetic.is_device() {
            1 << 16
        } else {
            1 << 10
        };
        spread(items, lists_of(fewest)..=lists_of(1 << 18), |piece| {
            let mut lists = Lists::default();
            piece.iter().for_each(|item| describe(&mut lists, item));
            self.group().sums(points, &lists)
        })
    }

    pub fn total<P: Group>(&self, points: &[P]) -> P {
        let sum = |points: &[P]| {
            let mut lists = Lists::default();
            lists.push((0..points.len()).map(Operand::plus));
            self.group().sums(points, &lists)
        };
        match self.spread(points, 256..=4096, sum)[..] {
            [total] => total,
            ref parts => sum(parts)[0],
        }
    }

    pub fn multi_scalar<P: Group>(&self, terms: &[(P, [u64; 4])]) -> P {
        self.total(&self.spread(terms, 64..=2048, |piece| {
            vec![self.group().multi_scalar(piece)]
        }))
    }

    pub fn scale<P: Group>(&self, terms: &[(P, Weight)]) -> Vec<P> {
        self.spread(terms, 4..=64, |piece| self.group().scale(piece))
    }

    /// `Σ weightᵢ * pointᵢ` of each list.
    pub fn weighted_sums<P: Group>(&self, lists: &[Vec<(P, Weight)>]) -> Vec<P> {
        let is_long = |list: &&Vec<(P, Weight)>| {
            list.len() >= MULTI_SCALAR_FROM && !self.arithmetic.is_device()
        };
        let (long, short): (Vec<_>, Vec<_>) = lists.iter().partition(is_long);

        let long_sums = long.par_iter().map(|list| {
            let terms = spread(list, 256..=4096, |piece| {
                piece
                    .iter()
                    .flat_map(|(point, weight)| weight.split(point))
                    .collect()
            });
            self.multi_scalar(&terms)
        });
        let mut long_sums = long_sums.collect::<Vec<P>>().into_iter();

        let (mut terms, mut spans) = (Vec::new(), Vec::new());
        for list in short {
            spans.push(terms.len()..terms.len() + list.len());
            terms.extend_from_slice(list);
        }
        let mut short_sums = self.scale(&terms);
        if spans.iter().any(|span| span.len() != 1) {
            let length = terms.len() / spans.len();
            short_sums = self.sums(&short_sums, &spans, length, |lists, span| {
                lists.push(span.clone().map(Operand::plus))
            });
        }
        let mut short_sums = short_sums.into_iter();

        lists
            .iter()
            .filter_map(|list| {
                if is_long(&list) {
                    long_sums.next()
                } else {
                    short_sums.next()
                }
            })
            .collect()
    }

    pub fn miller(&self, pairs: &[Pair]) -> Gt {
        // Two pairs fill the lanes by themselves, and finish sooner than four.
        let limits = if pairs.len() <= 4 { 2..=4 } else { 4..=128 };
        Gt::product(self.spread(pairs, limits, |piece| vec![self.arithmetic.miller(piece)]))
    }

    /// One exactly if `signature` is by `key` on the message with this hash.
    pub fn defect(&self, key: G1, hash: G2, signature: G2) -> Gt {
        self.finish_pairing(&self.miller(&[(key, hash), (G1::generator().negate(), signature)]))
    }

    /// Finishes a product of pairings. The equation that it stands for holds if the result is one.
    pub fn finish_pairing(&self, miller: &Gt) -> Gt {
        self.pairing_checks.fetch_add(1, Ordering::Relaxed);
        self.arithmetic.final_exponentiation(miller)
    }
}
