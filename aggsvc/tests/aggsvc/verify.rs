//! `aggsvc verify` on files that the tests make.

use quorate_aggsvc::Proof;
use serde_json::{Value, json};

use crate::{
    fixtures::{BLOCK, client, committee, key, public_key, sign, votes},
    process::{Outcome, Sidecar, aggsvc},
};

fn hex(bytes: impl AsRef<[u8]>) -> String {
    format!("0x{}", hex::encode(bytes))
}

fn set(name: &str, signed: &str) -> Value {
    json!({"name": name, "public_keys": [hex(public_key(0))], "message": hex("m"), "signature": hex(sign(0, signed))})
}

fn ietf_proof(index: u32) -> String {
    let Some(Proof::Bls(proof)) = key(index).prove_possession().proof else {
        panic!("an IETF proof")
    };
    hex(proof)
}

pub fn lines(objects: &[Value]) -> String {
    objects.iter().map(|object| format!("{object}\n")).collect()
}

pub fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

pub fn verify(kind: &str, flags: &[&str], input: impl AsRef<[u8]>) -> Outcome {
    Outcome::of(aggsvc(&["verify", kind, "-"]).args(flags), input.as_ref())
}

#[test]
fn the_exit_code_and_the_output_follow_the_verdicts() {
    let outcome = verify("sets", &["--backend", "blst"], lines(&[set("a", "m")]));
    assert_eq!(
        (outcome.code, outcome.stdout.as_str()),
        (0, "1 valid, 0 invalid (embedded, blst)\n")
    );

    let mut tagged = set("tagged", "m");
    (tagged["dst"], tagged["signature"]) = (
        json!("TAG"),
        json!(hex(key(0).sign(b"m", b"TAG").compressed())),
    );
    let mut short = set("short", "m");
    // What a file expects is no part of the verdict.
    (short["signature"], short["valid"]) = (json!("0x00"), json!(true));
    let input = lines(&[tagged, set("b\n\u{1b}[2J", "other"), set("c", "m"), short]);

    let text = verify("sets", &[], &input);
    assert_eq!(text.code, 1);
    assert!(text.stdout.starts_with(
        "line 2 \"b\\n\\u{1b}[2J\": wrong_signature\nline 4 \"short\": malformed_signature\n2 valid"
    ));

    let sidecar = Sidecar::start(&[]);
    for flags in [&["--json"][..], &["--json", "--aggsvc", &sidecar.address]] {
        let json = verify("sets", flags, &input);
        assert_eq!(
            (json.code, json.column("valid")),
            (1, [true, false, true, false].map(Value::from).into())
        );
        assert_eq!(
            json.column("verdict"),
            ["valid", "wrong_signature", "valid", "malformed_signature"]
        );
        assert_eq!(json.column("name")[3], "short");
    }
}

#[test]
fn a_sidecar_that_does_not_answer_is_not_a_verdict() {
    let folder = tempfile::tempdir().unwrap();
    let address = format!("unix:{}/absent.sock", folder.path().display());
    let outcome = verify(
        "sets",
        &["--json", "--aggsvc", &address],
        lines(&[set("a", "m")]),
    );
    outcome.assert_trouble("absent.sock");
    outcome.assert_trouble("start it with `aggsvc serve`");
    assert_eq!(outcome.stdout, "");
}

#[test]
fn files_are_read_as_people_save_them() {
    let objects = [set("é", "m"), set("z", "other")];
    let plain = lines(&objects);
    let signature = objects[0]["signature"].as_str().unwrap();
    let forms: [(&str, Vec<u8>); 10] = [
        ("a byte-order mark", format!("\u{FEFF}{plain}").into()),
        (
            "joined files with marks",
            format!("\u{FEFF}{}\u{FEFF}{}", objects[0], objects[1]).into(),
        ),
        (
            "UTF-16LE",
            utf16(&format!("\u{FEFF}{plain}"), u16::to_le_bytes),
        ),
        ("UTF-16BE without a mark", utf16(&plain, u16::to_be_bytes)),
        (
            "CRLF and blank lines",
            plain.replace('\n', "\r\n \r\n").into(),
        ),
        ("no last line ending", plain.trim_end().into()),
        ("no 0x", plain.replace("0x", "").into()),
        (
            "upper case",
            plain.replace(signature, &signature.to_uppercase()).into(),
        ),
        ("an array", serde_json::to_vec(&objects).unwrap()),
        (
            "a pretty array",
            serde_json::to_vec_pretty(&objects).unwrap(),
        ),
    ];
    for (form, input) in forms {
        let outcome = verify("sets", &["--json"], input);
        assert_eq!(
            outcome.column("verdict"),
            ["valid", "wrong_signature"],
            "{form}: {outcome:?}"
        );
        assert_eq!(outcome.column("name"), ["é", "z"], "{form}");
    }
}

#[test]
fn a_fault_names_the_file_line_and_field() {
    let good = set("a", "m").to_string();
    let folder = tempfile::tempdir().unwrap();
    let run = |text: &str| {
        std::fs::write(folder.path().join("in.jsonl"), text).unwrap();
        Outcome::of(
            aggsvc(&["verify", "sets", "in.jsonl", "--json"]).current_dir(folder.path()),
            b"",
        )
    };
    for (third, cause) in [
        (
            good.replace("0x6d", "0x6g"),
            "in.jsonl: line 3: message: 'g' is not a hex digit",
        ),
        (
            good.replace("[\"0x", "[\"0x1"),
            "in.jsonl: line 3: public_keys[0]: an odd number",
        ),
        (
            good.replace("\"0x6d\"", "109"),
            "in.jsonl: line 3: message: invalid type",
        ),
        (
            good.replace("signature", "sig"),
            "in.jsonl: line 3: missing field `signature`",
        ),
        (
            good.replace("{", "{\"message\":\"00\","),
            "in.jsonl: line 3: duplicate field `message`",
        ),
        (good[..good.len() - 1].to_owned(), "starts on line 3"),
        (
            "name,signature".to_owned(),
            "in.jsonl: line 3: expected a JSON object",
        ),
        (
            format!("{{\"name\":{}", "[".repeat(100_000)),
            "in.jsonl: line 3: ",
        ),
    ] {
        let outcome = run(&format!("{good}\n\n{third}\n{good}\n"));
        outcome.assert_trouble(cause);
        assert_eq!(
            outcome.column("verdict"),
            ["valid"],
            "items before the fault are reported"
        );
    }
    run(&format!("[{good},")).assert_trouble("cut short");
    run(&good.replace("[", &format!("[{}", "\"\",".repeat(200_000))))
        .assert_trouble("line 1: public_keys: more than the limit");
    run("\n").assert_trouble("in.jsonl: no items");
    Outcome::of(&mut aggsvc(&["verify", "sets", "absent.jsonl"]), b"")
        .assert_trouble("absent.jsonl");
}

#[test]
fn results_come_before_a_large_input_has_ended() {
    use std::{
        io::{BufRead, BufReader, Write},
        process::Stdio,
    };
    let mut child = aggsvc(&["verify", "sets", "-", "--json"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut stdin, mut results) = (
        child.stdin.take().unwrap(),
        BufReader::new(child.stdout.take().unwrap()).lines(),
    );
    let keyless = r#"{"public_keys":[],"message":"","signature":""},"#;
    write!(stdin, "[{}", keyless.repeat(9000)).unwrap();
    assert!(results.next().unwrap().unwrap().contains("malformed_key"));
    write!(stdin, "{}]", set("last", "m")).unwrap();
    drop(stdin);
    assert_eq!(
        results.last().unwrap().unwrap(),
        r#"{"index":9000,"line":1,"name":"last","valid":true,"verdict":"valid"}"#
    );
    assert_eq!(child.wait().unwrap().code(), Some(1));
}

#[test]
fn proofs_of_both_kinds_are_read() {
    let Some(Proof::Schnorr(schnorr)) = key(0).prove_knowledge(b"chain").proof else {
        panic!("a Schnorr proof")
    };
    let schnorr = json!({"commitment": hex(schnorr.commitment), "response": hex(schnorr.response), "context": hex("chain")});
    let proofs = [
        json!(ietf_proof(0)),
        schnorr,
        json!(ietf_proof(1)),
        Value::Null,
    ];
    let input =
        lines(&proofs.map(|proof| json!({"public_key": hex(public_key(0)), "proof": proof})));
    assert_eq!(
        verify("proofs", &["--json"], input).column("verdict"),
        ["valid", "valid", "wrong_signature", "missing_proof"]
    );
    verify("proofs", &[], r#"{"public_key": "00"}"#)
        .assert_trouble("line 1: missing field `proof`");
}

#[tokio::test]
async fn certificates_are_judged_against_a_committee_file() {
    let formed = client(&[], |_| {})
        .aggregate(&committee(4), votes(0..3), false)
        .await
        .unwrap()
        .certificate
        .unwrap();
    let group = |signers: u8| json!({"message": hex(BLOCK), "signers": hex([signers])});
    let mut flat = group(0b111);
    flat["signature"] = json!(hex(&formed.signature));
    let input = lines(&[
        flat,
        json!({"groups": [group(0b001), group(0b110)], "signature": hex(&formed.signature)}),
    ]);

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("committee.json");
    let run = |changes: Value, flags: &[&str]| {
        let mut committee =
            json!({"public_keys": (0..4).map(|index| hex(public_key(index))).collect::<Vec<_>>()});
        committee
            .as_object_mut()
            .unwrap()
            .extend(changes.as_object().unwrap().clone());
        // As Windows PowerShell saves it.
        let text = format!("\u{FEFF}{committee:#}\n").replace('\n', "\r\n");
        std::fs::write(&path, utf16(&text, u16::to_le_bytes)).unwrap();
        verify(
            "certificates",
            &[&["--json", "--committee", path.to_str().unwrap()], flags].concat(),
            &input,
        )
    };
    let proofs = |owners: [u32; 4]| json!({"proofs": owners.map(ietf_proof)});
    assert_eq!(
        run(json!({}), &["--trust-keys"]).column("verdict"),
        ["valid"; 2]
    );
    assert_eq!(run(proofs([0, 1, 2, 3]), &[]).code, 0);
    assert_eq!(
        run(json!({"quorum": 3}), &["--trust-keys", "--quorum", "4"]).column("verdict"),
        ["below_quorum"; 2]
    );
    assert_eq!(
        run(json!({"weights": [1, 1, 1, 9]}), &["--trust-keys"]).code,
        1
    );
    assert_eq!(run(json!({"dst": "TAG"}), &["--trust-keys"]).code, 1);
    let default_tag = std::str::from_utf8(quorate_aggsvc::SIGNATURE_DST).unwrap();
    let tagged = input.replace(
        "\"signature",
        &format!("\"dst\":\"{default_tag}\",\"signature"),
    );
    let flags = ["--committee", path.to_str().unwrap(), "--trust-keys"];
    assert_eq!(verify("certificates", &flags, tagged).code, 0);
    run(json!({}), &[]).assert_trouble("--trust-keys");
    run(proofs([0, 1, 0, 3]), &[]).assert_trouble("committee.json: proofs[2]: wrong_signature");
    run(json!({}), &["--trust-keys", "--quorum", "5"]).assert_trouble("committee.json: quorum");
    run(json!({"public_keys": ["00"]}), &["--trust-keys"])
        .assert_trouble("committee.json: public_keys[0]");
    run(json!({"public_keys": ["00", "zz"]}), &["--trust-keys"])
        .assert_trouble("committee.json: line 4: public_keys[1]");
}
