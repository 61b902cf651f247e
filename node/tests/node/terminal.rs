//! What `quorate` gives a shell.

use std::process::Command;

use crate::harness::Network;
use crate::verbs::{printed, run_in};

#[test]
fn it_gives_its_version_and_completions_that_a_shell_accepts() {
    let dir = tempfile::tempdir().unwrap();
    let run = |words: &str| printed(run_in(dir.path(), words));
    for words in ["--version", "aggsvc --version"] {
        assert!(run(words).ends_with(env!("CARGO_PKG_VERSION")));
    }
    for shell in ["zsh", "fish"] {
        assert!(run(&format!("completions {shell}")).contains("no-execution"));
    }
    std::fs::write(dir.path().join("script"), run("completions bash")).unwrap();
    let complete = r#". ./script; COMP_WORDS=(quorate veri); COMP_CWORD=1
        _quorate quorate veri quorate; echo "${COMPREPLY[*]}""#;
    let mut bash = Command::new("bash");
    let offered = bash.args(["-c", complete]).current_dir(&dir).output();
    assert_eq!(printed(offered.unwrap()), "verify-chain");
}

#[test]
fn piped_output_has_no_colour_and_no_progress_bar() {
    let mut network = Network::running("--validators 1");
    network.agree_at([0], 2);
    network.stop(0);
    let mut outputs = vec![network.log(0).into_bytes()];
    for words in ["--help", "--no-such-flag", "doctor", "verify-chain"] {
        let output = network.run(0, &[words]);
        outputs.push([output.stdout, output.stderr].concat());
    }
    for output in outputs {
        let text = String::from_utf8(output).unwrap();
        assert!(
            !text.is_empty() && !text.contains(['\x1b', '\r']),
            "{text:?}"
        );
    }
}
