//! Lists of transactions, in blocks and in gossip: each is its 32-bit length, then its bytes.

use bytes::{Buf, Bytes};

use crate::application::{MAX_TRANSACTION_BYTES, Refusal, require};

/// The most transactions in one list.
pub(crate) const MAX_TRANSACTIONS: usize = 1 << 15;

/// A list being written, which never grows past its limits.
pub(crate) struct Payload {
    bytes: Vec<u8>,
    count: usize,
    limit: usize,
}

impl Payload {
    pub fn new(limit: usize) -> Self {
        Self {
            bytes: Vec::new(),
            count: 0,
            limit,
        }
    }

    pub fn has_room_for(&self, transaction: &[u8]) -> bool {
        self.count < MAX_TRANSACTIONS && self.bytes.len() + 4 + transaction.len() <= self.limit
    }

    pub fn push(&mut self, transaction: &[u8]) {
        self.bytes.extend((transaction.len() as u32).to_be_bytes());
        self.bytes.extend_from_slice(transaction);
        self.count += 1;
    }

    pub fn finish(self) -> Bytes {
        self.bytes.into()
    }
}

/// The transactions of a list. They share its memory.
pub(crate) fn split(payload: &Bytes) -> Result<Vec<Bytes>, Refusal> {
    let mut rest = payload.clone();
    let mut transactions = Vec::new();
    while !rest.is_empty() {
        let length = rest.try_get_u32().map_or(usize::MAX, |n| n as usize);
        require!(length <= rest.len(), "the list of transactions is cut off");
        check_size(length)?;
        require!(
            transactions.len() < MAX_TRANSACTIONS,
            "the list has more than {MAX_TRANSACTIONS} transactions"
        );
        transactions.push(rest.split_to(length));
    }
    Ok(transactions)
}

pub(super) fn check_size(length: usize) -> Result<(), Refusal> {
    require!(
        (1..=MAX_TRANSACTION_BYTES).contains(&length),
        "a transaction has 1 to {MAX_TRANSACTION_BYTES} bytes, not {length}"
    );
    Ok(())
}
