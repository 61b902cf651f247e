//! Tests of real `quorate` processes, on loopback.

mod cluster;
mod devnet;
mod harness;
mod keys;
mod ledger;
mod recovery;
mod rotation;
mod setup;
mod sidecars;
mod sync;
mod verbs;
