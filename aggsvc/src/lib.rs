//! A gRPC sidecar that verifies and aggregates BLS12-381 signatures, and its client.

mod address;
pub mod logging;
pub mod text;

pub use address::{Address, AddressError};
