mod accounts;
mod elections;
mod evidence;
mod formats;
mod proposers;
mod registration;

use bytes::Bytes;

use super::{Action, Ledger, Staker, balance_key, read_balance};
use crate::application::Committee;
use crate::host::testing::{BALANCE, Operator, Replica, STAKE, genesis};

impl Replica {
    /// Signs with the account of operator `number`, and its next free nonce.
    fn signed(&self, number: u8, action: Action) -> Bytes {
        let key = Operator::number(number).account;
        let (_, nonce) = self.host.nonces(&key.public_key()).unwrap();
        action.sign(self.genesis_hash(), &key, nonce)
    }

    #[track_caller]
    fn send(&self, number: u8, action: Action) {
        self.submit(self.signed(number, action)).unwrap();
    }

    /// Checks that the mempool refuses `transaction` for `cause`, and so does a voter in a block.
    #[track_caller]
    fn assert_refuses(&self, transaction: Bytes, cause: &str) {
        let in_pool = self.refusal(transaction.clone());
        assert!(in_pool.contains(cause), "{in_pool}");
        let in_block = self.receive(self.last.as_ref(), &[transaction]);
        let in_block = in_block.unwrap_err().to_string();
        assert!(in_block.contains(cause), "{in_block}");
    }

    fn balance(&self, number: u8) -> Option<u64> {
        read_balance(&self.get(balance_key(&account(number)))?)
    }

    fn staker(&self, number: u8) -> Staker {
        let read = (self.host).read(|state| Staker::load(state, &identity(number)));
        read.unwrap().unwrap()
    }

    /// Commits up to the epoch's end. Returns the numbers of the next committee's operators.
    fn finish_epoch(&mut self) -> Vec<u8> {
        loop {
            if let Some(committee) = self.advance().header().next_committee() {
                return numbers(committee);
            }
        }
    }
}

fn account(number: u8) -> [u8; 32] {
    Operator::number(number).account.public_key()
}

fn identity(number: u8) -> [u8; 32] {
    static ALL: std::sync::LazyLock<Vec<[u8; 32]>> = std::sync::LazyLock::new(|| {
        let identity = |number| Operator::number(number).identity.public_key();
        (0..64).map(identity).collect()
    });
    ALL[usize::from(number)]
}

fn numbers(committee: &Committee) -> Vec<u8> {
    let number = |key| (0..).find(|&number| identity(number) == key).unwrap();
    let members = committee.members().iter();
    members.map(|member| number(member.identity.0)).collect()
}

fn register(registration: crate::keys::Registration, stake: u64) -> Action {
    Action::Register {
        registration: registration.into(),
        stake,
    }
}

fn exit(number: u8) -> Action {
    let identity = identity(number);
    Action::Exit { identity }
}
