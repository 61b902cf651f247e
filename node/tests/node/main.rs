//! Tests of real `quorate` processes, on loopback.

mod audit;
mod cluster;
mod devnet;
mod doctor;
mod files;
mod fixtures;
mod harness;
mod keys;
mod ledger;
mod monitoring;
mod protocols;
mod recovery;
mod rotation;
mod setup;
mod sidecars;
mod status_page;
mod sync;
mod terminal;
mod verbs;
mod wal;
