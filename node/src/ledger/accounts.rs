//! Balances and the key-value store.

use crate::application::{Refusal, State, require};
use crate::config::files::to_hex;

/// The longest key of the key-value store.
pub const MAX_KEY_BYTES: usize = 256;
/// The longest value of the key-value store.
pub const MAX_ENTRY_BYTES: usize = 64 << 10;

/// The state key of an account's balance.
pub fn balance_key(account: &[u8; 32]) -> Vec<u8> {
    [&b"balance/"[..], account].concat()
}

/// Reads the value under a [`balance_key`].
pub fn read_balance(value: &[u8]) -> Option<u64> {
    value.try_into().ok().map(u64::from_be_bytes)
}

/// An entry of the key-value store.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// The only account that may change it.
    pub owner: [u8; 32],
    /// Its value.
    pub value: Vec<u8>,
}

impl Entry {
    /// The state key of the entry named `key`.
    pub fn state_key(key: &[u8]) -> Vec<u8> {
        [b"entry/", key].concat()
    }

    /// Reads the value under a [state key](Self::state_key).
    pub fn read(stored: &[u8]) -> Option<Self> {
        let (owner, value) = stored.split_first_chunk()?;
        Some(Self {
            owner: *owner,
            value: value.into(),
        })
    }
}

pub(super) fn credit(state: &mut State, account: &[u8; 32], amount: u64) -> Result<(), Refusal> {
    let key = balance_key(account);
    let balance = state.get(&key).and_then(|value| read_balance(&value));
    // Genesis keeps the sum of all funds within 64 bits, and nothing is minted.
    let balance = balance.unwrap_or(0).saturating_add(amount);
    state.put(key, balance.to_be_bytes())
}

/// Also the test that an account exists: one that was never funded can do nothing.
pub(super) fn debit(
    state: &mut State,
    account: &[u8; 32],
    amount: u64,
    fee: u64,
) -> Result<(), Refusal> {
    let key = balance_key(account);
    let Some(balance) = state.get(&key).and_then(|value| read_balance(&value)) else {
        let account = to_hex(account);
        return Err(Refusal::new(format!("account {account} has no funds")));
    };
    let due = u128::from(amount) + u128::from(fee);
    require!(
        due <= balance.into(),
        "insufficient funds: the balance is {balance}, and this needs {due}"
    );
    match due {
        0 => Ok(()),
        _ => state.put(key, (balance - amount - fee).to_be_bytes()),
    }
}

pub(super) fn put(
    state: &mut State,
    sender: [u8; 32],
    key: &[u8],
    value: Vec<u8>,
) -> Result<(), Refusal> {
    let key = Entry::state_key(key);
    if let Some(Entry { owner, .. }) = state.get(&key).and_then(|stored| Entry::read(&stored)) {
        require!(
            owner == sender,
            "the key belongs to account {}",
            to_hex(owner)
        );
    }
    state.put(key, [&sender[..], &value].concat())
}
