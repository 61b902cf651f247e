//! Numbering the distinct values of a sequence.

use std::collections::HashMap;
use std::hash::Hash;

/// Distinct values in the order first seen.
pub struct Distinct<T> {
    positions: HashMap<T, usize>,
    values: Vec<T>,
}

impl<T: Copy + Eq + Hash> Distinct<T> {
    pub fn new() -> Self {
        Self {
            positions: HashMap::new(),
            values: Vec::new(),
        }
    }

    /// The position of `value`, which is added if it is new.
    pub fn position(&mut self, value: T) -> usize {
        *self.positions.entry(value).or_insert_with(|| {
            self.values.push(value);
            self.values.len() - 1
        })
    }

    pub fn values(&self) -> &[T] {
        &self.values
    }
}
