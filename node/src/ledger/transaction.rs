//! The ledger's transactions, in Borsh. Variants are only ever added, at the end.

use borsh::{BorshDeserialize, BorshSerialize};
use bytes::Bytes;

use super::evidence::Report;
use crate::application::{Hash, Refusal};
use crate::keys::{Ed25519Key, Registration};

const SIGNATURE_BYTES: usize = 64;

/// What an account can do.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub enum Action {
    /// Moves funds.
    Transfer {
        /// The receiving account, which need not exist yet.
        to: [u8; 32],
        /// At least 1.
        amount: u64,
    },
    /// Writes a value. A key belongs to the account that first wrote it.
    Put {
        /// 1 to [`MAX_KEY_BYTES`](super::MAX_KEY_BYTES) bytes.
        key: Vec<u8>,
        /// Up to [`MAX_ENTRY_BYTES`](super::MAX_ENTRY_BYTES) bytes.
        value: Vec<u8>,
    },
    /// Bonds a stake, and makes a node a candidate from the next epoch on.
    Register {
        /// The node's keys and proofs. Its owner must be the sender.
        registration: Box<Registration>,
        /// At least the chain's `min_stake`.
        stake: u64,
    },
    /// Gives up a seat or a candidacy. The stake returns after the unbonding period.
    Exit {
        /// The node's identity key. Its owner must be the sender.
        identity: [u8; 32],
    },
    /// Stands for election as an LBFT proposer, from the next term on. A node with no validator's
    /// seat then no longer stands for one.
    Campaign {
        /// The node's identity key. Its owner must be the sender.
        identity: [u8; 32],
    },
}

impl Action {
    /// The transaction by which `key`'s account does this on the chain with that genesis hash.
    pub fn sign(self, genesis: Hash, key: &Ed25519Key, nonce: u64) -> Bytes {
        let unsigned = Transaction::Signed {
            sender: key.public_key(),
            nonce,
            action: self,
            signature: [0; SIGNATURE_BYTES],
        };
        let mut bytes = Vec::from(unsigned.encode());
        let signature = key.sign(&signed_bytes(genesis, &bytes));
        let start = bytes.len() - SIGNATURE_BYTES;
        bytes[start..].copy_from_slice(&signature);
        bytes.into()
    }

    /// What it takes from the sender's balance, before the fee.
    pub(super) fn spends(&self) -> u64 {
        match *self {
            Self::Transfer { amount, .. } => amount,
            Self::Register { stake, .. } => stake,
            Self::Put { .. } | Self::Exit { .. } | Self::Campaign { .. } => 0,
        }
    }
}

#[derive(BorshSerialize, BorshDeserialize)]
pub(super) enum Transaction {
    Signed {
        sender: [u8; 32],
        nonce: u64,
        action: Action,
        signature: [u8; SIGNATURE_BYTES],
    },
    /// Needs no account: it proves itself.
    Report(Report),
}

impl Transaction {
    pub fn decode(bytes: &[u8]) -> Result<Self, Refusal> {
        borsh::from_slice(bytes)
            .map_err(|cause| Refusal::new(format_args!("not a ledger transaction: {cause}")))
    }

    pub fn encode(&self) -> Bytes {
        let bytes = borsh::to_vec(self).expect("no field is 4 GiB long");
        bytes.into()
    }
}

/// What the sender signs, given the encoding of a [`Transaction::Signed`].
pub(super) fn signed_bytes(genesis: Hash, encoded: &[u8]) -> Vec<u8> {
    let body = &encoded[..encoded.len() - SIGNATURE_BYTES];
    [&b"quorate/transaction/1"[..], &genesis.0, body].concat()
}
