//! LBFT's impeach blocks. Their one transaction is made here, never passes through the mempool,
//! and cannot fail, since a height would then stay undecided for ever.

use bytes::Bytes;
use quorate_consensus::Header;

use super::branches::Executed;
use super::payload::Payload;
use super::{Host, HostError};
use crate::application::{MAX_TRANSACTION_BYTES, Refusal};

/// A penalty is this, then the proposer's identity.
const PENALTY_TAG: &[u8] = b"\xffquorate/penalty/1";

/// Whom a transaction of an impeach block is against.
pub(crate) fn accused(penalty: &[u8]) -> Option<[u8; 32]> {
    penalty.strip_prefix(PENALTY_TAG)?.try_into().ok()
}

impl Host {
    /// The only payload that an impeach block with this header can have, and its result.
    pub(super) fn impeach(&self, header: &Header) -> Result<(Bytes, Executed), HostError> {
        let mut payload = Payload::new(MAX_TRANSACTION_BYTES);
        let executed = self.run(header, Vec::new(), |info, none, state| {
            let committee = Self::committee_in(state).map_err(Refusal::new)?;
            let proposer = committee.proposers().get(header.proposer as usize);
            let proposer = proposer.ok_or_else(|| Refusal::new("it impeaches no proposer"))?;
            payload.push(&[PENALTY_TAG, &proposer.identity.0].concat());
            if let Err(refusal) = state.atomically(|state| self.app.impeach(info, proposer, state)) {
                tracing::warn!(height = header.height, %refusal, "the application refused a penalty");
            }
            Ok(none)
        })?;
        Ok((payload.finish(), executed))
    }
}
