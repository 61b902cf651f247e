//! A CBFT consensus node, as a library.
//!
//! [`Node::start`] runs a node from a [home](config::Home) on the caller's tokio runtime, with the
//! built-in [`Ledger`] or any other [`Application`]. Its [`NodeHandle`] submits transactions and
//! reads the chain.
//!
//! ```no_run
//! use std::sync::Arc;
//!
//! use quorate_node::config::Home;
//! use quorate_node::{Ledger, Node};
//!
//! # async fn run() -> anyhow::Result<()> {
//! let home = Home::new("net/node0");
//! let settings = home.settings()?;
//! let node = Node::start(&home, settings, Arc::new(Ledger)).await?;
//! node.handle().commits().wait_for(|height| *height >= 10).await?;
//! println!("{:?}", node.handle().block(10)?);
//! node.stop().await
//! # }
//! ```

mod api;
pub mod application;
mod audit;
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
pub use quorate_consensus::{CertifiedBlock, CommitProof};

/// A panic elsewhere already stops the node, so a poisoned lock needs no second one.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
