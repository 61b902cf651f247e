//! Shell completions, for either binary.

use std::io::{self, Write};

use clap_complete::Shell;

/// The arguments of a `completions` command.
#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub struct CompletionsArgs {
    /// The shell that will read the script
    shell: Shell,
}

impl CompletionsArgs {
    /// Prints the script for the command line `Cli`.
    pub fn print<Cli: clap::CommandFactory>(&self) -> anyhow::Result<()> {
        let (mut command, mut script) = (Cli::command(), Vec::new());
        let name = command.get_name().to_owned();
        // Straight to standard output, it would panic at a closed pipe.
        clap_complete::generate(self.shell, &mut command, name, &mut script);
        match io::stdout().write_all(&script) {
            Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            written => Ok(written?),
        }
    }
}
