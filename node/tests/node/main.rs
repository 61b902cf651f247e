//! Tests of real `quorate` processes, on loopback.

mod cluster;
mod devnet;
mod harness;
mod keys;
mod ledger;
mod monitoring;
mod recovery;
mod rotation;
mod setup;
mod sidecars;
mod status_page;
mod sync;
mod verbs;
