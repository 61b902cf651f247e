//! `quorate keys`, and the files that it reads and writes.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::files::FORMS;
use crate::verbs::{assert_refused, printed, run_in};

fn import(dir: &Path, home: &str) -> std::process::Output {
    let words = format!("keys import keystore.json --password-file password --home {home}");
    run_in(dir, &words)
}

#[test]
fn published_keystores_import_or_are_refused_with_the_cause() {
    let Some(vectors) = std::env::var_os("QUORATE_VECTORS") else {
        return;
    };
    let folder = PathBuf::from(vectors).join("keystores");
    let index = fs::read_to_string(folder.join("index.jsonl")).unwrap();
    assert_ne!(index.lines().count(), 0);
    for line in index.lines() {
        let case: Value = serde_json::from_str(line).unwrap();
        let field = |name: &str| case[name].as_str().unwrap();
        let dir = tempfile::tempdir().unwrap();
        fs::copy(folder.join(field("file")), dir.path().join("keystore.json")).unwrap();
        fs::write(dir.path().join("password"), field("password")).unwrap();
        let (output, home) = (import(dir.path(), "home"), dir.path().join("home"));
        if case["valid"] == true {
            assert_eq!(printed(output), field("public_key"), "{}", field("name"));
            let stored = fs::read_to_string(home.join("keys/validator.json")).unwrap();
            assert!(!stored.contains(&field("secret_key")[2..]));
            assert!(!stored.contains(field("password")));
            continue;
        }
        let cause = match field("name") {
            "teku-missing-kdf" => "crypto.kdf: missing field `params`",
            "teku-unsupported-checksum" => "sha128",
            "teku-unsupported-cipher" => "aes-256-ctr",
            "teku-unsupported-dklen" => "dklen is 31",
            "teku-unsupported-kdf" => "pbkdf3",
            "teku-unsupported-prf" => "hmac-sha512",
            "teku-version-3" => "version is 3",
            "prysm-all-accounts" => "single BLS key",
            _ => "keystore.json",
        };
        assert_refused(output, cause);
        assert!(!home.exists());
    }
}

#[test]
fn a_generated_key_moves_to_another_home_however_its_files_were_saved() {
    let dir = tempfile::tempdir().unwrap();
    let dir = dir.path();
    let public_key = printed(run_in(dir, "keys generate --home first"));
    for file in fs::read_dir(dir.join("first/keys")).unwrap() {
        let mode = file.unwrap().metadata().unwrap().permissions().mode();
        assert_eq!(mode & 0o777, 0o600);
    }
    assert_refused(
        run_in(dir, "keys generate --home first"),
        "never overwritten",
    );

    let read = |name| fs::read_to_string(dir.join("first/keys").join(name)).unwrap();
    for (number, (_, form)) in FORMS.into_iter().enumerate() {
        fs::write(dir.join("keystore.json"), form(&read("validator.json"))).unwrap();
        fs::write(dir.join("password"), form(&read("password"))).unwrap();
        assert_eq!(printed(import(dir, &number.to_string())), public_key);

        // The home finds the password again by itself.
        let proved = run_in(dir, &format!("keys prove --chain-id a --home {number}"));
        assert!(printed(proved).contains(&public_key));
    }
    assert!(printed(run_in(dir, "keys show --home 0")).contains(&public_key));

    fs::write(dir.join("password"), "guess").unwrap();
    assert_refused(
        import(dir, "other"),
        "wrong password; name the right one's file with --password-file",
    );
    assert!(!dir.join("other").exists());
}

#[test]
fn a_chosen_password_gets_the_standards_cost_and_is_not_copied() {
    let dir = tempfile::tempdir().unwrap();
    let generate = "keys generate --home home --password-file password";
    fs::write(dir.path().join("password"), "\n").unwrap();
    assert_refused(run_in(dir.path(), generate), "holds no password");
    fs::write(dir.path().join("password"), "correct horse\n").unwrap();
    printed(run_in(
        dir.path(),
        "init --home home --password-file password",
    ));
    printed(run_in(dir.path(), "keys generate --home home"));
    let stored = fs::read(dir.path().join("home/keys/validator.json")).unwrap();
    let stored: Value = serde_json::from_slice(&stored).unwrap();
    assert_eq!(stored["crypto"]["kdf"]["params"]["n"], 262_144);
    assert!(!dir.path().join("home/keys/password").exists());
}
