//! These live inside the crate because they forge messages and weaken rules, which nothing outside
//! it can do.

mod bls;
mod case_analysis;
mod decoders;
mod epochs;
mod faulty_peers;
mod figures;
mod forks;
mod model;
mod proofs;
mod puppets;
mod recovery;
mod seeds;
mod stage;
