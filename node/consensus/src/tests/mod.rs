//! These live inside the crate because they forge messages and weaken rules, which nothing outside
//! it can do.

mod bls;
mod case_analysis;
mod clock;
mod decoders;
mod epochs;
mod faulty_peers;
mod figures;
mod forks;
mod heights;
mod model;
mod proofs;
mod published;
mod puppets;
mod recovery;
mod seeds;
mod stage;
