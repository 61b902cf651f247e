//! `quorate verify-chain`, on honest homes and on tampered ones.

use std::fs;
use std::path::Path;
use std::process::Output;
use std::sync::Arc;

use quorate_consensus::{CertifiedHeader, Codec, CommitProof};
use quorate_node::application::{BlockInfo, Refusal, State};
use quorate_node::{Application, Node};
use redb::{Database, ReadableTable, TableDefinition, WriteTransaction};
use serde_json::{Value, json};

use crate::files::contents;
use crate::harness::{Network, wait_for};
use crate::verbs::{assert_refused, printed, run_in, verdict};

type Rows = TableDefinition<'static, u64, &'static [u8]>;
const HEADERS: Rows = TableDefinition::new("chain_headers");
const PAYLOADS: Rows = TableDefinition::new("chain_payloads");
const EPOCHS: Rows = TableDefinition::new("chain_epochs");
const META: TableDefinition<&str, &[u8]> = TableDefinition::new("chain_meta");
const VALUES: TableDefinition<&[u8; 32], &[u8]> = TableDefinition::new("state_values");
const NODES: TableDefinition<&[u8], &[u8]> = TableDefinition::new("state_nodes");

fn audit(home: &Path, flags: &str) -> Output {
    run_in(home, &format!("verify-chain --home . --json {flags}"))
}

#[track_caller]
pub fn sound(home: &Path, flags: &str) -> Value {
    let (code, report) = verdict(audit(home, flags));
    assert_eq!((code, &report["valid"]), (0, &json!(true)), "{report}");
    report
}

#[track_caller]
fn assert_fault(home: &Path, flags: &str, cause: &str) {
    let (code, report) = verdict(audit(home, flags));
    let named = (report["fault"].as_str()).is_some_and(|fault| fault.contains(cause));
    assert!(code == 1 && named, "{cause:?} not in: {report}");
}

/// Edits the store as a forger would, with sound checksums, and puts it back afterwards.
#[track_caller]
fn assert_caught(home: &Path, cause: &str, tamper: impl FnOnce(&WriteTransaction)) {
    let path = home.join("data/chain.redb");
    let honest = fs::read(&path).unwrap();
    let db = Database::open(&path).unwrap();
    let txn = db.begin_write().unwrap();
    tamper(&txn);
    txn.commit().unwrap();
    drop(db);
    assert_fault(home, "", cause);
    fs::write(&path, honest).unwrap();
}

fn row<T: Codec>(txn: &WriteTransaction, rows: Rows, key: u64) -> T {
    let table = txn.open_table(rows).unwrap();
    T::decode(table.get(key).unwrap().unwrap().value()).unwrap()
}

fn put(txn: &WriteTransaction, rows: Rows, key: u64, value: &[u8]) {
    txn.open_table(rows).unwrap().insert(key, value).unwrap();
}

fn edit<T: Codec>(txn: &WriteTransaction, rows: Rows, key: u64, change: impl FnOnce(&mut T)) {
    let mut value = row(txn, rows, key);
    change(&mut value);
    put(txn, rows, key, &value.encode());
}

fn remove(txn: &WriteTransaction, rows: Rows, key: u64) {
    assert!(txn.open_table(rows).unwrap().remove(key).unwrap().is_some());
}

fn find(haystack: &[u8], needle: &[u8]) -> Option<usize> {
    (haystack.windows(needle.len())).position(|window| window == needle)
}

#[test]
fn an_honest_chain_passes_untouched_and_each_tampering_is_named() {
    let flags = "--candidates 1 --epoch-length 10 --slots-per-view 2 --block-interval 30ms";
    let mut network = Network::running(flags);
    let written = network.commit(0, "put greeting unmistakable");
    network.agree_at(0..5, written.max(20) + 2);
    let home = &network.home(0).to_owned();
    assert_refused(audit(home, ""), "is locked");
    network.stop(0);
    network.kill([1]);

    // The second store was never closed, so it must be repaired to be read.
    for home in [home, network.home(1)] {
        let before = contents(home);
        let report = sound(home, "");
        assert!(contents(home) == before);
        let height = report["height"].as_u64().unwrap();
        assert!(report["certificates"].as_u64().unwrap() > height);
        assert_eq!(report["hand_overs"], height / 10);
        assert_eq!(report["transactions"], 1);
        assert_eq!(report["complete"], true);
    }
    network.start(1, &[]);
    let report = sound(home, "--no-execution");
    let height = report["height"].as_u64().unwrap();
    assert_eq!(report["hash"], network.agree_at([1], height));
    assert_eq!(report["complete"], false);
    network.kill(1..5);

    let signature = |txn: &WriteTransaction| row::<CertifiedHeader>(txn, HEADERS, 1).qc.signature;
    assert_caught(home, "block 7 is missing", |txn| remove(txn, HEADERS, 7));
    assert_caught(home, "block 7 is damaged", |txn| {
        edit(txn, HEADERS, 7, |it: &mut CertifiedHeader| {
            it.header.timestamp_micros += 1
        });
    });
    assert_caught(home, "block 7 does not extend", |txn| {
        edit(txn, HEADERS, 7, |it: &mut CertifiedHeader| {
            it.header.parent.0[0] ^= 1;
            it.qc.block = it.header.hash();
        });
    });
    assert_caught(home, "certificate of block 13 was not signed", |txn| {
        edit(txn, HEADERS, 13, |it: &mut CertifiedHeader| {
            it.qc.signature = signature(txn)
        });
    });
    assert_caught(home, "lacks a quorum", |txn| {
        edit(txn, HEADERS, 3, |it: &mut CertifiedHeader| {
            it.qc.signers.0 = vec![0b11].into()
        });
    });
    assert_caught(home, &format!("block {written} is damaged"), |txn| {
        remove(txn, PAYLOADS, written);
    });
    assert_caught(home, "proof of epoch 1 is missing", |txn| {
        remove(txn, EPOCHS, 1)
    });
    assert_caught(home, "commit proof of block 20 is for another", |txn| {
        edit(txn, EPOCHS, 1, |it: &mut CommitProof| {
            *it = row(txn, EPOCHS, 0)
        });
    });
    assert_caught(home, "do not meet the commit rule", |txn| {
        edit(txn, EPOCHS, 0, |it: &mut CommitProof| {
            it.descendants.clear()
        });
    });
    assert_caught(
        home,
        &format!("proof of block {height} was not signed"),
        |txn| {
            let mut meta = txn.open_table(META).unwrap();
            let mut head = CommitProof::decode(meta.get("head").unwrap().unwrap().value()).unwrap();
            head.descendants[0].qc.signature = signature(txn);
            meta.insert("head", &head.encode()[..]).unwrap();
        },
    );
    assert_caught(home, "the last one proved is", |txn| {
        remove(txn, HEADERS, height)
    });
    assert_caught(home, "is of another epoch", |txn| {
        put(
            txn,
            EPOCHS,
            height / 10,
            &row::<CommitProof>(txn, EPOCHS, 0).encode(),
        );
    });
    assert_caught(home, "the stored values are not those", |txn| {
        let mut values = txn.open_table(VALUES).unwrap();
        values.insert(&[7; 32], &b"minted"[..]).unwrap();
    });
    assert_caught(home, "the stored state of block", |txn| {
        let mut nodes = txn.open_table(NODES).unwrap();
        let rows = nodes.iter().unwrap().map(Result::unwrap);
        let rows =
            Vec::from_iter(rows.map(|(key, row)| (key.value().to_vec(), row.value().to_vec())));
        for (key, mut row) in rows {
            if let Some(at) = find(&row, b"unmistakable") {
                row[at] ^= 1;
                nodes.insert(&key[..], &row[..]).unwrap();
            }
        }
    });
    let elsewhere = format!("--checkpoint 0:{}", "00".repeat(32));
    assert_fault(home, &elsewhere, "and the checkpoint is");

    // As a failing disk would do it.
    let path = home.join("data/chain.redb");
    let mut bytes = fs::read(&path).unwrap();
    while let Some(at) = find(&bytes, b"unmistakable") {
        bytes[at] ^= 1;
    }
    fs::write(&path, &bytes).unwrap();
    assert_fault(home, "", "a page fails its checksum");
    fs::write(&path, &bytes[..bytes.len() / 2]).unwrap();
    assert_fault(home, "", "cut short");
    fs::remove_file(&path).unwrap();
    assert_refused(audit(home, ""), "no node has run in this home");
}

#[test]
fn a_fast_synced_home_says_what_it_lacks_and_needs_its_checkpoint() {
    let flags = "--validators 1 --observers 2 --epoch-length 10 --block-interval 10ms";
    let mut network = Network::new(flags);
    network.start(0, &[]);
    network.agree_at([0], 80);
    let checkpoint = network.json(0, "/v1/epochs/2")["checkpoint"].take();
    let checkpoint = checkpoint.as_str().unwrap();
    network.start(1, &["--fast-sync"]);
    network.start(
        2,
        &[
            "--fast-sync",
            "--checkpoint",
            checkpoint,
            "--retain-states",
            "1",
        ],
    );
    for node in [1, 2] {
        wait_for("the snapshot", || {
            (network.height(node) >= 80).then_some(())
        });
    }
    network.commit(0, "put greeting hello");
    network.advance(0..3, 25);
    network.kill(0..3);

    let report = sound(network.home(1), "");
    let first = report["first_height"].as_u64().unwrap();
    assert!(first >= 80);
    assert_eq!(report["executed_from"], first + 1);
    assert_eq!(report["transactions"], 1);
    assert_eq!(report["complete"], false);
    let text = printed(network.run(1, &["verify-chain"]));
    assert!(
        text.contains(&format!("not checked  blocks 1 to {}", first - 1)),
        "{text}"
    );
    assert_caught(
        network.home(1),
        "commit proof of block 20 was not signed",
        |txn| {
            edit(txn, EPOCHS, 1, |it: &mut CommitProof| {
                it.subject.qc.signature = it.descendants[0].qc.signature;
            });
        },
    );

    let pruned = network.home(2);
    assert_refused(audit(pruned, ""), "give the --checkpoint");
    let report = sound(pruned, &format!("--checkpoint {checkpoint}"));
    assert!(report["unchecked"].to_string().contains("epochs 0 to 2"));
    assert_eq!(report["transactions"].as_u64().unwrap_or(0), 0, "{report}");
    let other = format!("--checkpoint 2:{}", "00".repeat(32));
    assert_fault(pruned, &other, "and the checkpoint is");
}

/// Stores every transaction, under whatever name it is given.
struct Notes(&'static str);

impl Application for Notes {
    fn name(&self) -> &str {
        self.0
    }

    fn apply(&self, _: &BlockInfo, note: &[u8], state: &mut State) -> Result<(), Refusal> {
        state.put(note, "noted")
    }
}

async fn chain_of_notes(name: &'static str) -> Network {
    let network = Network::new(&format!("--validators 1 --application {name}"));
    let home = &network.testnet.nodes[0].home;
    let settings = home.settings().unwrap();
    let node = Node::start(home, settings, Arc::new(Notes(name)));
    let node = node.await.unwrap();
    node.handle().submit("hello").await.unwrap();
    node.stop().await.unwrap();
    // Another test's child may hold a copy of the lock until it has begun to run.
    wait_for("the lock", || {
        fs::File::open(home.data_dir().join("lock"))
            .unwrap()
            .try_lock()
            .ok()
    });
    network
}

#[tokio::test(flavor = "multi_thread")]
async fn only_execution_catches_a_quorum_that_certified_wrong_results() {
    let rigged = chain_of_notes("ledger").await;
    assert_fault(rigged.home(0), "", "executing block 1");
    sound(rigged.home(0), "--no-execution");

    let foreign = chain_of_notes("notes").await;
    let unchecked = sound(foreign.home(0), "")["unchecked"].to_string();
    assert!(unchecked.contains("does not have the application"));
}
