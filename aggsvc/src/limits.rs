//! What one request may hold.

/// The encoded size of a request.
pub(crate) const MAX_REQUEST_BYTES: usize = 64 << 20;
/// Sets, proofs, certificates, votes, vote groups or members in a request, and keys in a set.
pub(crate) const MAX_ITEMS: usize = 1 << 17;
/// Keys in all the sets of a request: more than well-formed keys can reach in its bytes.
pub(crate) const MAX_KEYS: usize = 1 << 21;
/// Signer groups in all the certificates of a request.
pub(crate) const MAX_SIGNER_GROUPS: usize = 1 << 19;
/// A domain tag. It is hashed again for every item.
pub(crate) const MAX_DST_BYTES: usize = 1 << 16;

// HTTP/2's defaults of 64 KiB and 16 KiB would cost a large request many round trips.
pub(crate) const STREAM_WINDOW: u32 = 4 << 20;
pub(crate) const CONNECTION_WINDOW: u32 = 16 << 20;
pub(crate) const MAX_FRAME_BYTES: u32 = 64 << 10;
