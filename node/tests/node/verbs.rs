//! Running `quorate` verbs and reading what they print.

use std::path::Path;
use std::process::Output;

use serde_json::Value;

use crate::harness::{Network, quorate};

/// Runs `quorate` in `dir` with these words.
pub fn run_in(dir: &Path, words: &str) -> Output {
    let mut command = quorate();
    command.current_dir(dir).args(words.split_whitespace());
    command.output().unwrap()
}

/// The standard output of a verb that must succeed.
#[track_caller]
pub fn printed(output: Output) -> String {
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{complaint}");
    String::from_utf8(output.stdout).unwrap().trim_end().into()
}

/// Checks that a verb failed without a panic or a result, and named `cause`.
#[track_caller]
pub fn assert_refused(output: Output, cause: &str) {
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(matches!(output.status.code(), Some(1 | 2)), "{complaint}");
    assert!(complaint.contains(cause), "{cause:?} not in: {complaint}");
    assert_eq!(output.stdout, b"");
}

/// The exit code and the JSON of a command whose verdict may be either.
#[track_caller]
pub fn verdict(output: Output) -> (i32, Value) {
    let complaint = String::from_utf8_lossy(&output.stderr);
    let json = serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{complaint}"));
    (output.status.code().unwrap(), json)
}

impl Network {
    /// Runs a verb against `node`, once that answers.
    pub fn verb(&self, node: usize, words: &str) -> Output {
        self.status(node);
        let words = format!("{words} --timeout 2m");
        self.run(node, &Vec::from_iter(words.split_whitespace()))
    }

    #[track_caller]
    pub fn verb_json(&self, node: usize, words: &str) -> Value {
        serde_json::from_str(&printed(self.verb(node, &format!("{words} --json")))).unwrap()
    }

    /// Runs a `tx` verb, and returns the height at which it was committed.
    #[track_caller]
    pub fn commit(&self, node: usize, words: &str) -> u64 {
        let result = self.verb_json(node, &format!("tx {words}"));
        result["height"].as_u64().unwrap()
    }
}
