//! The data that validators exchange and store.

pub(crate) mod block;
pub(crate) mod certificate;
pub(crate) mod committee;
pub(crate) mod evidence;
pub(crate) mod hash;
pub(crate) mod message;
pub(crate) mod phases;
pub(crate) mod proof;
pub(crate) mod record;
pub(crate) mod statement;
