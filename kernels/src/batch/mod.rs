//! Batching: how many checks become few, across threads, on any back end.
//!
//! `docs/kernels.md` argues why each step is sound.

mod claims;
mod context;
mod distinct;
mod grouping;
mod hashes;
mod keys;
mod search;
mod signers;
mod spread;
mod subgroup;

pub use claims::{Claims, Term};
pub use context::Context;
pub use distinct::Distinct;
pub use hashes::Hashes;
pub use search::{Equations, judge};
pub use signers::Signers;
pub use spread::spread;
