//! The consensus node.

mod api;
pub mod application;
#[doc(hidden)]
pub mod cli;
pub mod config;
mod driver;
mod host;
mod http;
pub mod keys;
pub mod ledger;
mod metrics;
mod net;
mod node;
mod store;
mod sync;
mod wal;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use application::Application;
pub use host::{Answer, InvalidProof, Rejection, StateProof};
pub use ledger::Ledger;
pub use node::{Finality, Node, NodeHandle, NodeStatus};

/// A panic elsewhere already stops the node, so a poisoned lock needs no second one.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
