//! What the `aggsvc` command says for itself, and about mistakes.

use std::net::TcpListener;

use crate::{
    process::{Outcome, aggsvc},
    verify::utf16,
};

fn run(arguments: &[&str]) -> Outcome {
    Outcome::of(&mut aggsvc(arguments), b"")
}

#[test]
fn it_gives_its_version_examples_and_completions() {
    let version = format!("aggsvc {}\n", env!("CARGO_PKG_VERSION"));
    assert_eq!(run(&["--version"]).stdout, version);
    assert!(run(&["--help"]).stdout.contains("Examples:\n  aggsvc "));
    for shell in ["bash", "zsh", "fish"] {
        let script = run(&["completions", shell]).stdout;
        assert!(script.contains("trust-keys"), "{shell}");
    }
}

#[test]
fn a_port_in_use_is_named_with_the_flag_that_moves_it() {
    let holder = TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = holder.local_addr().unwrap().to_string();
    for (flags, flag) in [
        (&["--listen", &taken][..], "--listen"),
        (&["--listen", "127.0.0.1:0", "--http", &taken], "--http"),
    ] {
        let outcome = run(&[&["serve"], flags].concat());
        outcome.assert_trouble(&format!("cannot listen on {taken}"));
        outcome.assert_trouble(&format!("choose another address with {flag}"));
    }
}

#[test]
fn a_mistyped_setting_is_named_with_its_line_in_any_encoding() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let name = file.path().to_str().unwrap();
    for (line, cause) in [
        (
            "thread = 2",
            "unknown field `thread`; did you mean `threads`?",
        ),
        ("threads = \"two\"", "line 3: threads: invalid type"),
        ("threads 2", "line 3: "),
    ] {
        let text = format!("\u{FEFF}listen = \"127.0.0.1:0\"\r\n\r\n{line}\r\n");
        for bytes in [text.clone().into(), utf16(&text, u16::to_le_bytes)] {
            std::fs::write(&file, bytes).unwrap();
            let outcome = run(&["serve", "--config", name]);
            outcome.assert_trouble(&format!("{name}: line 3: "));
            outcome.assert_trouble(cause);
        }
    }

    // An address that cannot be served ends the run once the warning is out.
    let mut serve = aggsvc(&["serve", "--listen", "https://127.0.0.1:0"]);
    Outcome::of(serve.env("QUORATE_THRAEDS", "2"), b"")
        .assert_trouble("did you mean QUORATE_THREADS?");
}
