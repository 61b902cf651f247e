//! A gRPC sidecar that verifies and aggregates BLS12-381 signatures, and its client.
//!
//! [`Client`] is the place to start: it calls sidecars, fails over between them, and runs the same
//! engine in process when there is none. [`Server`] is the sidecar itself.
//!
//! Only what this documentation shows is stable. The hidden modules serve Quorate's own binaries,
//! and may change in any release.

mod address;
#[doc(hidden)]
pub mod cli;
mod client;
#[doc(hidden)]
pub mod connections;
mod convert;
mod engine;
mod error;
mod limits;
#[doc(hidden)]
pub mod logging;
#[doc(hidden)]
pub mod progress;
mod server;
#[doc(hidden)]
pub mod settings;
#[doc(hidden)]
pub mod text;
mod tls;

pub use bytes::Bytes;
pub use quorate_kernels::{
    Aggregation, Backend, Certificate, CommitteeSpec, InvalidSecretKey, Possession, Proof,
    RejectedVote, SIGNATURE_DST, SchnorrProof, SecretKey, Signature, SignatureSet, SignerGroup,
    Soundness, Verdict, Vote, VoteGroup,
};

pub use self::{
    address::{Address, AddressError},
    client::{Client, ClientConfig, CommitteeHandle, Info, Route},
    engine::EngineConfig,
    error::{Error, SetupError},
    server::{Server, ServerConfig},
    tls::{ClientTls, ServerTls},
};
