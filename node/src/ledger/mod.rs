//! The built-in application: accounts, a key-value store, and staked, elected validators.

mod accounts;
mod describe;
mod election;
mod evidence;
mod proposers;
mod staking;
#[cfg(test)]
mod tests;
mod transaction;
mod verify;

use bytes::Bytes;

pub use self::accounts::{Entry, MAX_ENTRY_BYTES, MAX_KEY_BYTES, balance_key, read_balance};
pub(crate) use self::describe::{Description, Detail, describe};
use self::evidence::Report;
pub(crate) use self::evidence::punishments;
pub(crate) use self::staking::{MAX_REGISTERED, Staker, stakers};
pub use self::transaction::Action;
use self::transaction::Transaction;
use crate::application::{
    Application, BlockInfo, Bls, Chain, Committee, Evidence, Member, Refusal, State, Ticket,
    Unavailable,
};

/// The ledger's name in genesis.
pub(crate) const NAME: &str = "ledger";

/// The application that `quorate start` runs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ledger;

impl Application for Ledger {
    fn name(&self) -> &str {
        NAME
    }

    fn genesis(&self, chain: &Chain, state: &mut State) -> Result<(), Refusal> {
        for funding in &chain.genesis.accounts {
            accounts::credit(state, &funding.account, funding.balance)?;
        }
        staking::genesis(&chain.genesis, state)
    }

    fn ticket(&self, transaction: &[u8]) -> Result<Ticket, Refusal> {
        Ok(match Transaction::decode(transaction)? {
            Transaction::Signed { sender, nonce, .. } => Ticket::new(sender, nonce),
            Transaction::Report(report) => report.ticket(),
        })
    }

    fn verify(
        &self,
        chain: &Chain,
        transactions: &[Bytes],
        bls: &Bls,
    ) -> Result<Vec<Result<(), Refusal>>, Unavailable> {
        verify::verify(chain, transactions, bls)
    }

    fn apply(
        &self,
        block: &BlockInfo,
        transaction: &[u8],
        state: &mut State,
    ) -> Result<(), Refusal> {
        let (sender, action) = match Transaction::decode(transaction)? {
            Transaction::Signed { sender, action, .. } => (sender, action),
            Transaction::Report(report) => return report.punish(block, state),
        };
        let rules = &block.chain.genesis.ledger;
        let kib = transaction.len().div_ceil(1024) as u64;
        let fee = rules.fee_per_kib.saturating_mul(kib);
        accounts::debit(state, &sender, action.spends(), fee)?;
        match action {
            Action::Transfer { to, amount } => accounts::credit(state, &to, amount),
            Action::Put { key, value } => accounts::put(state, sender, &key, value),
            Action::Register {
                registration,
                stake,
            } => staking::register(rules, state, &registration, stake),
            Action::Exit { identity } => {
                let mut staker = Staker::active(state, &sender, &identity)?;
                staker.leaving = true;
                staker.save(state)
            }
            Action::Campaign { identity } => {
                let staker = Staker::active(state, &sender, &identity)?;
                proposers::campaign(&block.chain.genesis, state, staker)
            }
        }
    }

    fn end_epoch(
        &self,
        block: &BlockInfo,
        committee: Committee,
        state: &mut State,
    ) -> Result<Committee, Refusal> {
        election::end_epoch(block, &committee, state)
    }

    fn impeach(
        &self,
        block: &BlockInfo,
        proposer: &Member,
        state: &mut State,
    ) -> Result<(), Refusal> {
        proposers::impeach(block, proposer, state)
    }

    fn standby(&self, state: &State) -> Vec<Member> {
        election::standby(state).unwrap_or_default()
    }

    fn report(&self, evidence: &Evidence, offender: &Member) -> Option<Bytes> {
        Some(Transaction::Report(Report::new(evidence, offender)).encode())
    }
}

/// Reads a Borsh value from the state.
fn load<T: borsh::BorshDeserialize>(state: &State, key: &[u8]) -> Result<Option<T>, Refusal> {
    let decode = |bytes: Bytes| borsh::from_slice(&bytes).map_err(Refusal::new);
    state.get(key).map(decode).transpose()
}

fn save(state: &mut State, key: &[u8], value: &impl borsh::BorshSerialize) -> Result<(), Refusal> {
    state.put(key, borsh::to_vec(value).map_err(Refusal::new)?)
}
