//! `quorate wal`.

use anyhow::Result;
use quorate_consensus::Record;
use serde_json::{Value, json};

use super::Place;
use crate::wal::Inspection;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Print the signing record, oldest entry first
    #[command(after_help = "\
The file is only read, so the node may be running. If it is damaged, the entries before the damage
are printed and the exit code is 1.

Example:
  quorate wal dump --home net/node0")]
    Dump(Place),
}

pub(super) fn run(Command::Dump(place): Command) -> Result<()> {
    let path = place.home().existing()?.wal_path();
    let found = Inspection::of(&path)?;
    let (mut lines, entries): (Vec<_>, Vec<_>) = found.records.iter().map(describe).unzip();
    lines.push(format!("{} entries in {}", entries.len(), path.display()));
    if found.torn_bytes > 0 {
        lines.push(format!(
            "then {} bytes of an unfinished write, which the next start drops",
            found.torn_bytes
        ));
    }
    let json = json!({
        "file": path.display().to_string(),
        "entries": entries,
        "torn_bytes": found.torn_bytes,
        "damage": found.damage.as_ref().map(|damage| format!("{damage:#}")),
    });
    place.output.print(&json, &lines.join("\n"))?;
    found.damage.map_or(Ok(()), Err)
}

fn describe(record: &Record) -> (String, Value) {
    let entry = record.summary();
    let block = entry.block.map(|hash| hash.to_string());
    let mark = if entry.own { "signed" } else { "" };
    let mut line = format!("{mark:6}  {:14}  epoch {}", entry.kind, entry.epoch);
    for (name, number) in [
        ("view", entry.view),
        ("round", entry.round),
        ("height", entry.height),
    ] {
        line.extend(number.map(|number| format!("  {name} {number}")));
    }
    line.extend(block.iter().map(|block| format!("  {block}")));
    let json = json!({
        "kind": entry.kind,
        "own": entry.own,
        "epoch": entry.epoch,
        "view": entry.view,
        "round": entry.round,
        "height": entry.height,
        "block": block,
    });
    (line, json)
}
