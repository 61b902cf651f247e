//! CBFT.

pub(crate) mod rules;
