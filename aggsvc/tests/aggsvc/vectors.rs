//! `aggsvc verify` on the public vectors in the folder that `QUORATE_VECTORS` names, if it is set.

use std::path::{Path, PathBuf};

use quorate_aggsvc::{Backend, text};
use serde_json::Value;

use crate::{
    process::{Outcome, Sidecar, aggsvc},
    verify::{lines, verify},
};

/// The entries of each folder under the vectors' root.
fn entries() -> Option<Vec<PathBuf>> {
    let list = |folder: &Path| {
        std::fs::read_dir(folder)
            .unwrap_or_else(|error| panic!("{folder:?}: {error}"))
            .map(|entry| entry.unwrap().path())
            .collect::<Vec<_>>()
    };
    let root = PathBuf::from(std::env::var_os("QUORATE_VECTORS")?);
    Some(
        list(&root)
            .iter()
            .filter(|path| path.is_dir())
            .flat_map(|folder| list(folder))
            .collect(),
    )
}

fn cases(path: &Path) -> Vec<Value> {
    text::read_to_string(path, usize::MAX)
        .unwrap()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[test]
fn ethereum_certificates_are_accepted_and_refused_with_one_bit_changed() {
    let Some(entries) = entries() else { return };
    let periods: Vec<_> = entries
        .iter()
        .filter(|path| path.join("committee.json").exists())
        .collect();
    assert!(
        periods
            .iter()
            .any(|period| period.to_string_lossy().contains("mainnet"))
    );
    for period in periods {
        let (committee, file) = (
            period.join("committee.json"),
            period.join("certificates.jsonl"),
        );
        let cases = &cases(&file);
        let mut changed = Vec::new();
        for (index, case) in cases.iter().enumerate().take(20) {
            for field in ["message", "signers", "signature"] {
                let mut bytes = text::hex(case[field].as_str().unwrap()).unwrap();
                let bit = index * 101 % (8 * bytes.len());
                bytes[bit / 8] ^= 1 << (bit % 8);
                let mut case = case.clone();
                case[field] = hex::encode(bytes).into();
                changed.push(case);
            }
        }
        for backend in Backend::available() {
            let flags = [
                "--committee",
                committee.to_str().unwrap(),
                "--trust-keys",
                "--json",
                "--backend",
                backend.name(),
            ];
            let accepted = Outcome::of(
                aggsvc(&["verify", "certificates"]).arg(&file).args(flags),
                b"",
            );
            assert_eq!(
                (accepted.code, accepted.column("valid")),
                (0, vec![true.into(); cases.len()]),
                "{period:?}"
            );
            assert!(accepted.stderr.contains(backend.name()));
            let refused = verify("certificates", &flags, lines(&changed));
            assert_eq!(
                (refused.code, refused.column("valid")),
                (1, vec![false.into(); changed.len()]),
                "{period:?}"
            );
        }
    }
}

#[test]
fn sets_and_proofs_get_their_published_results_through_a_sidecar() {
    let Some(entries) = entries() else { return };
    let sidecar = Sidecar::start(&[]);
    for kind in ["sets", "proofs"] {
        let files = entries
            .iter()
            .filter(|path| path.to_string_lossy().ends_with(&format!(".{kind}.jsonl")));
        let cases: Vec<_> = files.flat_map(|file| cases(file)).collect();
        assert!(!cases.is_empty());
        let outcome = verify(
            kind,
            &["--json", "--aggsvc", &sidecar.address],
            lines(&cases),
        );
        assert_eq!(
            outcome.column("valid"),
            cases
                .iter()
                .map(|case| case["valid"].clone())
                .collect::<Vec<_>>(),
            "{}",
            outcome.stderr
        );
    }
}
