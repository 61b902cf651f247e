//! A home's files as people save them.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use quorate_node::config::Home;

use crate::harness::Network;
use crate::verbs::{assert_refused, printed, run_in};

type Form = fn(&str) -> Vec<u8>;

/// Ways to save a text that must not change what it means.
pub const FORMS: [(&str, Form); 7] = [
    ("a byte-order mark", |text| format!("\u{feff}{text}").into()),
    ("CRLF", |text| windows(text).into()),
    ("blank lines", |text| {
        format!(" \n{}\n\t \n", text.replace('\n', "\n\n")).into()
    }),
    ("no last line ending", |text| text.trim_end().into()),
    ("UTF-16LE", |text| {
        utf16(&format!("\u{feff}{}", windows(text)), u16::to_le_bytes)
    }),
    ("UTF-16BE", |text| {
        utf16(&format!("\u{feff}{text}"), u16::to_be_bytes)
    }),
    ("UTF-16 without a mark", |text| {
        utf16(text, u16::to_le_bytes)
    }),
];

const HEX_FORMS: [(&str, Form); 3] = [
    ("upper-case hex", |text| {
        respell(text, |hex| format!("0X{}", hex.to_uppercase()))
    }),
    ("hex with 0x", |text| {
        respell(text, |hex| format!("0x{hex}"))
    }),
    ("hex without 0x", |text| respell(text, str::to_owned)),
];

fn windows(text: &str) -> String {
    format!("{text}\n").replace('\n', "\r\n")
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

/// Rewrites each run of 16 or more bytes of hex.
fn respell(text: &str, spell: fn(&str) -> String) -> Vec<u8> {
    let is_break = |letter: char| !letter.is_ascii_alphanumeric();
    let word = |piece: &str| {
        let word = piece.trim_end_matches(is_break);
        let hex = word.trim_start_matches("0x");
        match hex.len() >= 32 && hex.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            true => spell(hex) + &piece[word.len()..],
            false => piece.into(),
        }
    };
    let respelled: String = text.split_inclusive(is_break).map(word).collect();
    respelled.into()
}

/// Every file under `dir`, by its path from there.
pub fn contents(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut files = BTreeMap::new();
    for entry in fs::read_dir(dir).unwrap().map(Result::unwrap) {
        let name = PathBuf::from(entry.file_name());
        if entry.path().is_dir() {
            let inner = contents(&entry.path()).into_iter();
            files.extend(inner.map(|(rest, bytes)| (name.join(rest), bytes)));
        } else {
            files.insert(name, fs::read(entry.path()).unwrap());
        }
    }
    files
}

#[test]
fn every_file_of_a_home_means_the_same_in_every_form() {
    let network = Network::new("--validators 1");
    let (dir, home) = (network.home(0), Home::new(network.home(0)));
    let settings = fs::read_to_string(dir.join("config.toml")).unwrap();
    let checkpoint = format!("checkpoint = \"3:0x{}\"\n", "ab".repeat(32));
    fs::write(dir.join("config.toml"), checkpoint + &settings).unwrap();
    printed(run_in(dir, "keys prove --home . --out public.json"));
    let meaning = || {
        let built = printed(run_in(dir, "genesis public.json --out built.json"));
        fs::remove_file(dir.join("built.json")).unwrap();
        // Only the right password, keystore and keys give these.
        let proved = printed(run_in(dir, "keys prove --home ."));
        let keys = proved.lines().filter(|line| !line.contains("\"proof\""));
        let settings = home.settings().unwrap();
        (
            built,
            keys.collect::<String>(),
            settings,
            home.genesis().unwrap(),
        )
    };

    let (expected, originals) = (meaning(), contents(dir));
    assert_eq!(originals.len(), 7);
    let any_text = FORMS.map(|form| (form, true));
    for ((name, form), suits_password) in any_text
        .into_iter()
        .chain(HEX_FORMS.map(|form| (form, false)))
    {
        for (path, original) in &originals {
            let saved = match suits_password || !path.ends_with("password") {
                true => form(str::from_utf8(original).unwrap()),
                false => original.clone(),
            };
            fs::write(dir.join(path), saved).unwrap();
        }
        assert_eq!(meaning(), expected, "{name}");
    }
}

#[test]
fn a_mistake_is_named_by_file_line_and_field() {
    let network = Network::new("--validators 1");
    let dir = network.home(0);
    printed(run_in(dir, "keys prove --home . --out public.json"));
    let (prove, build) = (
        "keys prove --home .",
        "genesis public.json --out built.json",
    );
    for (file, words, right, wrong, cause) in [
        (
            "config.toml",
            prove,
            "fast_sync",
            "fast-sync",
            "fast-sync: unknown field `fast-sync`; did you mean `fast_sync`?",
        ),
        (
            "config.toml",
            prove,
            "threads = 0",
            "threads = -1",
            "threads: invalid value",
        ),
        (
            "genesis.json",
            prove,
            "\"min_stake",
            "\"minstake",
            "ledger.minstake: unknown field `minstake`; did you mean `min_stake`?",
        ),
        (
            "genesis.json",
            prove,
            "\"owner\": \"0x",
            "\"owner\": \"0xg",
            "validators[0].owner: 'g' is not a hex digit",
        ),
        (
            "public.json",
            build,
            "\"proof\": \"0x",
            "\"proof\": \"0x00",
            "proof: expected 80 bytes of hex, found 81",
        ),
        (
            "keys/validator.json",
            prove,
            "\"scrypt\"",
            "7",
            "crypto.kdf.function: invalid type",
        ),
    ] {
        let text = fs::read_to_string(dir.join(file)).unwrap();
        let line = 1 + text.lines().position(|line| line.contains(right)).unwrap();
        let mistaken = format!("\u{feff}{}", windows(&text.replacen(right, wrong, 1)));
        fs::write(dir.join(file), utf16(&mistaken, u16::to_le_bytes)).unwrap();
        assert_refused(run_in(dir, words), &format!("{file}: line {line}: {cause}"));
        fs::write(dir.join(file), text).unwrap();
    }
    fs::write(dir.join("keys/password"), b"caf\xE9").unwrap();
    assert_refused(
        run_in(dir, prove),
        "password: line 1 is not UTF-8; save the file as UTF-8",
    );
}
