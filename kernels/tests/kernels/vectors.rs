//! Public test vectors from the folder named by `QUORATE_VECTORS`. Without it there is nothing to do.

use std::fs;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use quorate_kernels::*;
use serde_json::Value;

use crate::support::verifiers;

/// The entries of these subfolders whose names end so.
fn entries(subfolders: &[&str], ending: &str) -> Vec<PathBuf> {
    let Some(root) = std::env::var_os("QUORATE_VECTORS") else {
        return Vec::new();
    };
    let list = |name: &&str| {
        let folder = Path::new(&root).join(name);
        let entries =
            fs::read_dir(&folder).unwrap_or_else(|error| panic!("{}: {error}", folder.display()));
        let paths = entries.map(|entry| entry.unwrap().path());
        let found: Vec<PathBuf> = paths
            .filter(|path| path.to_string_lossy().ends_with(ending))
            .collect();
        assert!(!found.is_empty(), "no *{ending} in {}", folder.display());
        found
    };
    subfolders.iter().flat_map(list).collect()
}

fn cases(path: &Path) -> Vec<Value> {
    fs::read_to_string(path)
        .unwrap()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

fn bytes(field: &Value) -> Bytes {
    hex::decode(&field.as_str().unwrap()[2..]).unwrap().into()
}

fn list(field: &Value) -> Vec<Bytes> {
    field.as_array().unwrap().iter().map(bytes).collect()
}

/// Judges the cases together, and the first 30 alone.
fn check<T>(
    cases: &[Value],
    read: impl Fn(&Value) -> T,
    judge: impl Fn(&Verifier, &[T]) -> Vec<Verdict>,
) {
    let items: Vec<T> = cases.iter().map(read).collect();
    for verifier in verifiers() {
        let alone = items
            .chunks(1)
            .take(30)
            .flat_map(|item| judge(verifier, item));
        let together = judge(verifier, &items);
        assert_eq!(together.len(), cases.len());
        for (case, verdict) in cases.iter().zip(together).chain(cases.iter().zip(alone)) {
            assert_eq!(
                case["valid"],
                verdict.is_valid(),
                "{} is {verdict} on {verifier:?}",
                case["name"]
            );
        }
    }
}

fn trusted(keys: Vec<Bytes>) -> CommitteeSpec {
    let members = keys.into_iter().map(|public_key| Possession {
        public_key,
        proof: None,
    });
    CommitteeSpec {
        members: members.collect(),
        quorum: 1,
        trust_keys: true,
        ..CommitteeSpec::default()
    }
}

#[test]
fn sets() {
    let read = |case: &Value| SignatureSet {
        public_keys: list(&case["public_keys"]),
        message: bytes(&case["message"]),
        signature: bytes(&case["signature"]),
    };
    for path in entries(&["spec", "deposits", "drand"], ".sets.jsonl") {
        for batch in cases(&path).chunk_by(|a, b| a["dst"] == b["dst"] && a["batch"] == b["batch"])
        {
            let dst = batch[0]["dst"].as_str().unwrap_or_default();
            check(batch, read, |verifier, sets| {
                verifier.verify_batch(sets, dst.as_bytes())
            });
        }
    }
}

#[test]
fn proofs() {
    let read = |case: &Value| Possession {
        public_key: bytes(&case["public_key"]),
        proof: Some(Proof::Bls(bytes(&case["proof"]))),
    };
    for path in entries(&["proofs"], ".proofs.jsonl") {
        check(&cases(&path), read, Verifier::verify_possession);
    }
}

#[test]
fn certificates() {
    let read = |case: &Value| Certificate {
        groups: vec![SignerGroup {
            message: bytes(&case["message"]),
            signers: bytes(&case["signers"]),
        }],
        signature: bytes(&case["signature"]),
    };
    for folder in entries(&["certificates"], "") {
        let file: Value =
            serde_json::from_slice(&fs::read(folder.join("committee.json")).unwrap()).unwrap();
        let spec = trusted(list(&file["public_keys"]));
        let committees: Vec<Committee> = verifiers()
            .map(|verifier| verifier.committee(&spec).unwrap())
            .collect();
        check(
            &cases(&folder.join("certificates.jsonl")),
            read,
            |verifier, certificates| {
                let own = verifiers()
                    .position(|other| std::ptr::eq(other, verifier))
                    .unwrap();
                verifier.verify_certificates(&committees[own], certificates)
            },
        );
    }
}

/// `AggregateVerify` is a certificate with one signer in each group.
#[test]
fn aggregate_verify() {
    for case in entries(&["spec"], "/aggregate_verify.jsonl")
        .iter()
        .flat_map(|path| cases(path))
    {
        let groups = list(&case["messages"]).into_iter().enumerate();
        let groups = groups.map(|(seat, message)| SignerGroup {
            message,
            signers: vec![1 << seat].into(),
        });
        let certificates = [Certificate {
            groups: groups.collect(),
            signature: bytes(&case["signature"]),
        }];
        for verifier in verifiers() {
            let committee = verifier.committee(&trusted(list(&case["public_keys"])));
            let valid = committee.is_ok_and(|committee| {
                verifier.verify_certificates(&committee, &certificates) == [Verdict::Valid]
            });
            assert_eq!(case["valid"], valid, "{}", case["name"]);
        }
    }
}

#[test]
fn sign() {
    for case in entries(&["spec"], "/sign.jsonl")
        .iter()
        .flat_map(|path| cases(path))
    {
        let made = SecretKey::from_bytes(&bytes(&case["secret_key"])).ok();
        let made = made.map(|key| {
            (
                key.public_key().to_vec().into(),
                key.sign(&bytes(&case["message"]), &[]).into(),
            )
        });
        let expected = case["signature"]
            .is_string()
            .then(|| (bytes(&case["public_key"]), bytes(&case["signature"])));
        assert_eq!(made, expected, "{}", case["name"]);
    }
}
