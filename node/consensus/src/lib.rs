//! Quorate's consensus [protocols](Protocol), as state machines with no I/O, clock or threads.
//!
//! A driver makes a [`Core`] and feeds it [`Input`]s; each call returns [`Action`]s. Signature
//! checks, execution and disk writes are actions whose results come back as inputs, so the node and
//! the simulator run the same code.
//!
//! # Driving a core
//!
//! - Start with `Core::new(config, signer, anchor, records, now)`: the last block in the store, and
//!   every [`Record`] of the signing record in the order written.
//! - Call `core.handle(now, input)` for each input, and with [`Input::Tick`] once
//!   `core.deadline()` has come. A deadline may already have passed: carry out the actions in hand,
//!   then tick. `now` is the time since 1970, and must not go backwards.
//! - Answer each request once. Answers may come in any order and after any delay. When nothing
//!   could be judged, keep trying or answer [`Input::Failed`], never "invalid".
//! - [`Action::Build`], [`Action::Execute`], [`Action::Discard`] and [`Action::Commit`] must reach
//!   the application in the order given. Every other action can run at once, on any thread.
//! - The core holds back each signed message until [`Input::Persisted`] says that its record is on
//!   disk. Records that arise during a write go together into the next.
//! - To keep the signing record short, replace it atomically with `core.records()`. Taken while an
//!   [`Action::Persist`] is unanswered, those include its records and can stand in for that write.
//! - One core lasts through epochs and downloads. It observes in an epoch where it has no seat.
//!
//! An observer that has heard nothing yet:
//!
//! ```
//! use std::time::Duration;
//!
//! use quorate_consensus::*;
//!
//! let validator = Member { identity: PeerId([1; 32]), bls_key: [2; 48], address: "a:7500".into() };
//! let anchor = Anchor { committee: Committee::new(vec![validator])?, proof: None };
//! let mut config = Config::new(Hash::of(b"genesis"));
//! config.protocol = Protocol::Lbft;
//!
//! let now = Duration::from_secs(1_800_000_000);
//! let mut core = Core::new(config, None, anchor, Vec::new(), now)?;
//! let actions = core.handle(now, Input::Tick);
//! assert!(matches!(actions[..], [Action::Send { to: Audience::Everyone, .. }]));
//! assert!(core.deadline() > now);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod archive;
mod cbft;
mod codec;
mod conduct;
mod config;
mod crypto;
mod env;
mod heights;
mod io;
mod journal;
mod machine;
mod protocol;
mod replica;
mod root;
#[cfg(any(test, feature = "sim"))]
#[doc(hidden)]
pub mod sim;
mod tally;
mod types;

pub use codec::{Codec, DecodeError, MAX_ENCODED_BYTES, MAX_PAYLOAD_BYTES};
pub use config::{Anchor, Config, ConfigError};
pub use crypto::{Certificate, Scheme, SignatureCheck, Signer, SignerGroup, VoteGroup};
pub use io::{Action, Audience, Input, RequestId, Status};
pub use machine::Core;
pub use protocol::{NccuTimeouts, Protocol};
pub use types::block::{Block, BlockKind, Draft, Header, Outcome};
pub(crate) use types::certificate::{Prepared, ViewChangeQc};
pub use types::certificate::{Qc, Signers};
pub use types::committee::{
    Committee, CommitteeError, MAX_ADDRESS_BYTES, MAX_MEMBERS, MAX_PROPOSERS, Member,
};
pub use types::evidence::{Evidence, EvidenceError, Offence};
pub use types::hash::{Hash, PeerId};
pub use types::message::Message;
pub(crate) use types::message::{Fetch, Fetched, Heartbeat, Proposal, ViewChange, Vote};
pub(crate) use types::phases::{CommitVote, Instruction, Progress};
pub use types::proof::{CertifiedBlock, CertifiedHeader, CommitProof, ProofError};
pub use types::record::{Record, RecordSummary};
pub use types::statement::SEED_DST;

#[cfg(test)]
mod tests;
