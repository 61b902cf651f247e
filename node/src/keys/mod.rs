//! A node's keys, and the public file with which its operator joins a chain.

mod ed25519;
mod keystore;
mod registration;

pub use ed25519::Ed25519Key;
pub(crate) use ed25519::{Signed, verify_batch};
pub(crate) use keystore::{Keystore, Strength};
pub use quorate_kernels::SecretKey;
pub use registration::Registration;
pub(crate) use registration::{check_name, schnorr_possession};

pub(crate) fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the system has a source of randomness");
    bytes
}
