//! The consensus node.

pub mod application;
pub mod config;
mod host;
pub mod keys;
pub mod ledger;

pub use application::Application;
pub use host::{InvalidProof, StateProof};
pub use ledger::Ledger;
