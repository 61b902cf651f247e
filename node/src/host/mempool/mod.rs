//! Transactions that wait for a block.
//!
//! A transaction stays in the pool until its nonce is committed, also while a block holds it. So
//! the pool is the record of what has been verified, and an abandoned block loses nothing.

mod admission;
mod intake;
mod pool;
mod sweep;

use std::sync::Arc;

use bytes::Bytes;
use quorate_consensus::Hash;

pub(super) use self::admission::spawn_admission;
pub(super) use self::intake::Intake;
pub(super) use self::pool::Pool;
use crate::application::{Application, Refusal, Ticket, Unavailable};

/// The largest message of gossip.
const MAX_GOSSIP_BYTES: usize = 256 << 10;

pub(super) struct Transaction {
    pub id: Hash,
    pub ticket: Ticket,
    pub bytes: Bytes,
}

impl Transaction {
    pub fn id_of(bytes: &[u8]) -> Hash {
        Hash::of(bytes)
    }

    /// Copies `bytes`, so that a small transaction never keeps a large message alive.
    pub fn read(app: &dyn Application, id: Hash, bytes: &[u8]) -> Result<Arc<Self>, Refusal> {
        super::payload::check_size(bytes.len())?;
        Ok(Arc::new(Self {
            id,
            ticket: app.ticket(bytes)?,
            bytes: Bytes::copy_from_slice(bytes),
        }))
    }
}

/// Why a transaction did not enter the pool, or left it uncommitted.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Rejection {
    /// No node would ever take it.
    #[error(transparent)]
    Malformed(Refusal),
    /// The state, or another transaction, rules it out.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// There is no room for it now.
    #[error("the mempool is full; try again")]
    Full,
    /// Nothing was judged.
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
}

/// The height at which a transaction was committed, or why it left the pool.
pub(crate) type Fate = Result<u64, Rejection>;

fn nonce_used(ticket: &Ticket) -> Refusal {
    let nonce = ticket.nonce;
    Refusal::new(format_args!(
        "nonce {nonce} is used: this transaction, or another in its place, is committed"
    ))
}
