use std::sync::mpsc;
use std::time::{Duration, Instant};

use super::*;
use crate::host::mempool::Fate;
use crate::host::{Rejection, Trust};

fn later(seconds: u64) -> Instant {
    Instant::now() + Duration::from_secs(seconds)
}

/// Submits and waits in the background. Returns once the transaction is in the pool.
fn awaited(replica: &Replica, transaction: &'static str) -> impl FnOnce(&Replica) -> Fate + use<> {
    let (host, before) = (replica.host.clone(), replica.host.mempool_len());
    let waiting = async move { host.submit_and_wait(vec![transaction.into()]).await };
    let fates = replica.runtime.spawn(waiting);
    while replica.host.mempool_len() == before {
        assert!(!fates.is_finished(), "{transaction} was not admitted");
        std::thread::sleep(Duration::from_millis(1));
    }
    |replica| replica.runtime.block_on(fates).unwrap().remove(0)
}

#[test]
fn blocks_take_the_urgent_then_the_earliest_and_each_sender_in_order() {
    let mut replica = replica();
    for transaction in ["a 1", "b 0", "a 0", "b 2", "! 0", "c 0 k=v", "d 0 no=1 k?"] {
        replica.submit(transaction).unwrap();
    }
    let taken = transactions_of(&replica.advance());
    assert_eq!(taken, ["! 0", "b 0", "a 0", "a 1", "c 0 k=v"]);
    assert_eq!(replica.get("no"), None);
}

#[test]
fn nothing_is_taken_twice_and_a_full_block_leaves_the_rest() {
    let mut replica = replica();
    for nonce in 0..3 {
        let value = "x".repeat(50_000);
        replica.submit(format!("a {nonce} k={value}")).unwrap();
    }
    let first = replica.build(None);
    let second = replica.build(Some(&first));
    let third = replica.build(Some(&second));
    let counts = [&first, &second, &third].map(|block| transactions_of(block).len());
    assert_eq!(counts, [2, 1, 0]);
    replica.commit(&[&first, &second]);
    assert_eq!(replica.host.mempool_len(), 0);
    let replay = transactions_of(&first).remove(0);
    assert!(replica.refusal(replay).contains("nonce 0 is used"));
}

#[test]
fn transactions_of_an_abandoned_block_return_even_if_the_pool_had_no_room() {
    let mut replica = replica_of(Script::default(), |to| to.mempool_transactions = 1);
    replica.submit("a 0").unwrap();
    let winner = replica.build(None);
    let loser = replica.receive(None, &["b 0 k=v".into()]).unwrap();
    replica.commit(&[&winner]);
    replica.host.discard(&[loser.hash()]);
    assert_eq!(transactions_of(&replica.advance()), ["b 0 k=v"]);
}

#[test]
fn each_transaction_is_verified_once_however_it_arrives() {
    let script = Script::default();
    let (proposer, voter) = (replica(), replica_of(script.clone(), |_| {}));
    let mut gossip = proposer.host.gossip();
    proposer.submit("a 0").unwrap();
    let early = gossip.blocking_recv().unwrap();
    proposer.submit("a 1").unwrap();
    let late = gossip.blocking_recv().unwrap();
    let hear = |message: &Bytes| {
        voter.host.receive_gossip(message.clone(), || {}).unwrap();
        // Answered only after what was queued before it, and never verified.
        voter.refusal("unreadable");
    };
    hear(&early);
    hear(&early);
    let block = proposer.build(None);
    let outcome = voter.host.execute(&block, Trust::Proposed).unwrap();
    assert!(outcome.matches(block.header()));
    hear(&late);
    assert_eq!(script.verified.load(Ordering::SeqCst), 2);
}

#[test]
fn what_could_not_commit_costs_no_signature_check() {
    let script = Script::default();
    let replica = replica_of(script.clone(), |_| {});
    replica.submit("a 0").unwrap();
    for junk in ["a 0 rival=1", "a 99999", "b 0 k=v k?"] {
        replica.refusal(junk);
    }
    assert!(
        replica
            .receive(None, &["c 0".into(), "c 5".into()])
            .is_err()
    );
    assert_eq!(script.verified.load(Ordering::SeqCst), 1);
}

#[test]
fn the_mempool_outlives_a_panic_in_the_application() {
    let replica = replica();
    assert!(matches!(
        replica.submit("a 0 panic"),
        Err(Rejection::Unavailable(_))
    ));
    replica.submit("a 0").unwrap();
}

#[test]
fn a_peer_is_blamed_for_forgeries_but_not_for_bad_luck() {
    let replica = replica();
    replica.submit("a 0").unwrap();
    let (blame, blamed) = mpsc::channel();
    for transaction in ["a 0 rival=1", "b 0 k=v k?", "c 0 forged"] {
        let length = (transaction.len() as u32).to_be_bytes();
        let message = [&length, transaction.as_bytes()].concat().into();
        let blame = blame.clone();
        let on_forged = move || blame.send(transaction).unwrap();
        replica.host.receive_gossip(message, on_forged).unwrap();
    }
    drop(blame);
    assert_eq!(blamed.iter().collect::<Vec<_>>(), ["c 0 forged"]);
    let cut_off = Bytes::from_static(&[0, 0, 0, 9, 1]);
    assert!(replica.host.receive_gossip(cut_off, || {}).is_err());
    assert_eq!(replica.host.mempool_len(), 1);
}

#[test]
fn the_pool_is_bounded_and_gaps_get_only_half_of_it() {
    let replica = replica_of(Script::default(), |to| to.mempool_transactions = 4);
    assert!(replica.refusal("a 16384").contains("past the sender's"));
    let is_full = |transaction| matches!(replica.submit(transaction), Err(Rejection::Full));
    let offered = ["a 5", "a 6", "a 7", "b 0", "b 1", "b 2", "! 0"];
    let refused: Vec<_> = offered.into_iter().filter(|&one| is_full(one)).collect();
    assert_eq!(refused, ["a 7", "b 2"]);

    let replica = replica_of(Script::default(), |to| to.mempool_bytes = 100_000);
    let large = |nonce| format!("a {nonce} k={}", "x".repeat(60_000));
    replica.submit(large(0)).unwrap();
    assert!(matches!(replica.submit(large(1)), Err(Rejection::Full)));
    assert!(replica.refusal(vec![b'a'; 70_000]).contains("not 70000"));
}

#[test]
fn a_waiting_client_learns_its_transactions_fate() {
    let mut replica = replica();
    let [committed, outrun, spoiled, stranded] =
        ["a 0", "b 0", "c 0 k?", "d 1"].map(|transaction| awaited(&replica, transaction));
    let block = replica.receive(None, &["a 0".into(), "b 0 k=v".into()]);
    replica.commit(&[&block.unwrap()]);
    assert_eq!(committed(&replica).unwrap(), 1);
    let reason = |fate: Fate| fate.unwrap_err().to_string();
    assert!(reason(outrun(&replica)).contains("another transaction"));

    let mut gossip = replica.host.gossip();
    replica.host.sweep(later(3)).unwrap();
    assert_eq!(reason(spoiled(&replica)), "k?");
    assert!(gossip.try_recv().unwrap().ends_with(b"d 1"));
    replica.host.sweep(later(61)).unwrap();
    assert!(reason(stranded(&replica)).contains("next nonce, 0"));
    assert_eq!(replica.host.mempool_len(), 0);
}
