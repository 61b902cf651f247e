//! Tests of real `quorate` processes, on loopback.

mod cluster;
mod devnet;
mod harness;
mod recovery;
mod sync;
