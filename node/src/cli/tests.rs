use clap::{CommandFactory, Parser};

use super::Cli;

fn check_examples(command: &clap::Command, path: &str) {
    let help = command.get_after_help().map(ToString::to_string);
    let help = help
        .unwrap_or_default()
        .replace("  aggsvc ", "  quorate aggsvc ");
    let examples: Vec<_> = (help.lines().map(str::trim))
        .filter(|line| line.starts_with("quorate "))
        .collect();
    assert!(
        examples.iter().any(|example| example.starts_with(path)),
        "`{path} --help` has no example"
    );
    for example in examples {
        let words = example.replace("$ACCOUNT", &"ab".repeat(32));
        let words = words
            .split(' ')
            .take_while(|word| !["<", ">", "|"].contains(word));
        if let Err(refusal) = Cli::try_parse_from(words) {
            panic!("{example}: {refusal}");
        }
    }
    for child in command.get_subcommands() {
        check_examples(child, &format!("{path} {}", child.get_name()));
    }
}

#[test]
fn every_command_has_examples_and_they_parse() {
    Cli::command().debug_assert();
    check_examples(&Cli::command(), "quorate");
}
