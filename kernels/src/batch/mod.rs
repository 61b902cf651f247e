//! Batching: how many checks become few, across threads, on any back end.
//!
//! `docs/kernels.md` argues why each step is sound.

mod claims;
mod context;
mod distinct;
mod grouping;
mod hashes;
mod keys;
mod rounds;
mod search;
mod signers;
mod spread;
mod subgroup;
mod suspect;

pub use claims::{Claims, Term};
pub use context::Context;
pub use distinct::Distinct;
pub use hashes::Hashes;
pub use search::{Equations, judge};
pub use signers::Signers;
pub use spread::spread;
pub use subgroup::check_votes;
