use super::*;
use crate::application::Hash;
use crate::ledger::{Entry, MAX_ENTRY_BYTES, MAX_KEY_BYTES};

fn transfer(to: u8, amount: u64) -> Action {
    let to = account(to);
    Action::Transfer { to, amount }
}

fn put(key: impl Into<Vec<u8>>, value: impl Into<Vec<u8>>) -> Action {
    let (key, value) = (key.into(), value.into());
    Action::Put { key, value }
}

#[test]
fn transfers_move_funds_and_fees_are_burned() {
    let mut genesis = genesis(1, 0, 100);
    genesis.ledger.fee_per_kib = 3;
    let mut replica = Replica::new(Ledger, &genesis);
    replica.send(0, transfer(9, 100));
    replica.send(0, transfer(0, 500));
    replica.send(1, put("k", vec![0; 1024]));
    replica.advance();
    assert_eq!(replica.balance(0), Some(BALANCE - 100 - 2 * 3));
    assert_eq!(replica.balance(1), Some(BALANCE - 2 * 3));
    assert_eq!(replica.balance(9), Some(100));
    replica.assert_refuses(replica.signed(9, transfer(0, 98)), "needs 101");
}

#[test]
fn funds_cannot_be_spent_twice() {
    let mut replica = Replica::new(Ledger, &genesis(1, 0, 100));
    replica.send(0, transfer(8, BALANCE));
    replica.send(0, transfer(9, BALANCE));
    replica.advance();
    replica.advance();
    let balances = [0, 8, 9].map(|number| replica.balance(number));
    assert_eq!(balances, [Some(0), Some(BALANCE), None]);
}

#[test]
fn a_key_belongs_to_its_first_writer() {
    let mut replica = Replica::new(Ledger, &genesis(1, 0, 100));
    let (key, value) = (vec![b'k'; MAX_KEY_BYTES], vec![7; MAX_ENTRY_BYTES]);
    replica.send(0, put(key.clone(), "first"));
    replica.send(0, put(key.clone(), value.clone()));
    replica.advance();
    let entry = Entry::read(&replica.get(Entry::state_key(&key)).unwrap()).unwrap();
    assert_eq!((entry.owner, entry.value), (account(0), value));
    replica.assert_refuses(replica.signed(1, put(key, "mine")), "belongs to account");
}

#[test]
fn each_invalid_transaction_gets_its_reason() {
    let replica = Replica::new(Ledger, &genesis(1, 0, 100));
    for (sender, action, cause) in [
        (0, transfer(1, 0), "at least 1"),
        (0, transfer(1, BALANCE + 1), "insufficient funds"),
        (0, transfer(1, u64::MAX), "insufficient funds"),
        (9, put("k", "v"), "has no funds"),
        (0, put("", "v"), "a key has"),
        (0, put(vec![0; MAX_KEY_BYTES + 1], "v"), "a key has"),
        (0, put("k", vec![0; MAX_ENTRY_BYTES + 1]), "a value has"),
        (1, exit(0), "only its owner"),
        (0, exit(9), "is registered"),
    ] {
        replica.assert_refuses(replica.signed(sender, action), cause);
    }
    let foreign = transfer(1, 1).sign(Hash::of(b"other"), &Operator::number(0).account, 0);
    replica.assert_refuses(foreign, "another chain");
}

#[test]
fn no_byte_of_a_transaction_can_be_changed_added_or_cut() {
    let replica = Replica::new(Ledger, &genesis(1, 0, 100));
    let good = replica.signed(0, transfer(1, 5));
    let mut offered = vec![[&good[..], &[0]].concat().into()];
    for place in 0..good.len() {
        let mut changed = good.to_vec();
        changed[place] ^= 1;
        offered.extend([changed.into(), good.slice(..place)]);
    }
    offered.push(good);
    let mut verdicts = replica.runtime.block_on(replica.host.submit(offered));
    verdicts.pop().unwrap().unwrap();
    assert!(verdicts.iter().all(Result::is_err));
    assert_eq!(replica.host.mempool_len(), 1);
}
