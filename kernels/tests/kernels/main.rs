//! The public API on every back end.

mod aggregate;
mod certificates;
mod committee;
mod differential;
mod oracle;
mod possession;
mod soundness;
mod support;
mod vectors;
mod verifier;
