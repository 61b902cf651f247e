//! Public keys: decoded and checked once, then remembered within a bound.

use std::hash::RandomState;
use std::sync::atomic::{AtomicU64, Ordering};

use quick_cache::UnitWeighter;
use quick_cache::sync::{Cache, DefaultLifecycle};

use super::{Context, Distinct};
use crate::curve::{G1, compressed_key};

/// A key, its point, and the cache's bookkeeping with its tables at their emptiest.
const ENTRY_BYTES: usize = 320;

/// Holds only keys that are in the subgroup and not infinity.
pub struct KeyCache {
    points: Cache<[u8; 48], G1, UnitWeighter, RandomState>,
    pub hits: AtomicU64,
    pub misses: AtomicU64,
}

impl KeyCache {
    pub fn new(bytes: usize) -> Self {
        let entries = bytes / ENTRY_BYTES;
        let points = Cache::with(
            entries,
            entries as u64,
            UnitWeighter,
            RandomState::new(),
            DefaultLifecycle::default(),
        );
        Self {
            points,
            hits: AtomicU64::new(0),
            misses: AtomicU64::new(0),
        }
    }
}

impl Context {
    /// Each encoding's point, if it is a valid public key.
    pub fn keys(&self, encodings: &[&[u8]]) -> Vec<Option<G1>> {
        let cache = &self.key_cache;
        let mut unseen = Distinct::new();
        let mut waiting = Vec::new();
        let look_up = |(index, &bytes)| {
            let known = cache.points.get(&compressed_key(bytes)?);
            if known.is_none() {
                waiting.push((index, unseen.position(bytes)));
            }
            known
        };
        let mut keys: Vec<Option<G1>> = encodings.iter().enumerate().map(look_up).collect();
        cache
            .hits
            .fetch_add(keys.iter().flatten().count() as u64, Ordering::Relaxed);
        cache
            .misses
            .fetch_add(waiting.len() as u64, Ordering::Relaxed);

        let checked = self.subgroup_points::<G1>(unseen.values());
        for (bytes, point) in unseen.values().iter().zip(&checked) {
            if let Some((point, name)) = point.zip(compressed_key(bytes)) {
                cache.points.insert(name, point);
            }
        }
        for (index, position) in waiting {
            keys[index] = checked[position];
        }
        keys
    }
}
