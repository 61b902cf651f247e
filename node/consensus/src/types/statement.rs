//! The bytes that validators sign. Each starts with a type tag, the genesis hash and the epoch.

use bytes::Bytes;

use crate::Hash;
use crate::codec::Field;

/// The domain tag of VRF proofs. Votes and view changes use the IETF default for proofs of
/// possession, `BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_`.
pub const SEED_DST: &[u8] = b"QUORATE_VRF_BLS12381G2_XMD:SHA-256_SSWU_RO_V1";

#[derive(Clone, Copy, Debug)]
pub(crate) enum Statement {
    Proposal {
        round: u64,
        block: Hash,
    },
    /// The vote that certificates of committed blocks hold: also LBFT's COMMIT and NCCU's precommit.
    Vote {
        round: u64,
        block: Hash,
    },
    /// LBFT's PREPARE and NCCU's prevote.
    Prepare {
        round: u64,
        block: Hash,
    },
    ViewChange {
        view: u64,
        claim: Option<u64>,
    },
    Seed {
        view: u64,
        parent_seed: Hash,
    },
}

impl Statement {
    pub(crate) fn bytes(self, genesis: &Hash, epoch: u64) -> Bytes {
        let start = |tag: &[u8; 8], position: u64| {
            let mut out = Vec::with_capacity(88);
            tag.put(&mut out);
            genesis.put(&mut out);
            epoch.put(&mut out);
            position.put(&mut out);
            out
        };
        let (mut out, hash) = match self {
            Self::Proposal { round, block } => (start(b"QRT1PROP", round), block),
            Self::Vote { round, block } => (start(b"QRT1VOTE", round), block),
            Self::Prepare { round, block } => (start(b"QRT1PREP", round), block),
            Self::Seed { view, parent_seed } => (start(b"QRT1SEED", view), parent_seed),
            Self::ViewChange { view, claim } => {
                let mut out = start(b"QRT1VIEW", view);
                claim.put(&mut out);
                return out.into();
            }
        };
        hash.put(&mut out);
        out.into()
    }
}
