//! `/ui/blocks`: a committed block for people to read, a few transactions at a time.

use axum::Router;
use axum::extract::{Path, State};
use axum::response::Response;
use axum::routing::get;
use quorate_consensus::{CertifiedBlock, Hash};
use serde_json::{Value, json};

use super::v1::block_json;
use super::{Lane, Refusal, json_reply, number};
use crate::config::files::to_hex;
use crate::host::payload;
use crate::ledger::{self, Description, Detail};
use crate::node::NodeHandle;

const PAGE_LENGTH: usize = 25;
/// How much of each value a list shows. The transaction's own route gives the rest.
const PREVIEW_BYTES: usize = 512;

/// The block last opened, so that turning its pages does not read and hash it again.
type Opened = Option<CertifiedBlock>;

pub(super) fn routes(node: &NodeHandle) -> Router {
    Router::new()
        .route("/ui/blocks/{height}/pages/{page}", get(page))
        .route("/ui/blocks/{height}/transactions/{index}", get(whole))
        .with_state(Lane::new(node))
}

async fn page(
    State(lane): State<Lane<Opened>>,
    Path((height, page)): Path<(String, String)>,
) -> Result<Response, Refusal> {
    let (height, page) = (number("height", &height)?, position("page", &page)?);
    lane.run(move |node, opened| {
        let CertifiedBlock { block, qc } = open(node, opened, height)?;
        let transactions = payload::split(block.payload()).map_err(anyhow::Error::new)?;
        let listed = (transactions.iter().enumerate())
            .skip(page.saturating_mul(PAGE_LENGTH))
            .take(PAGE_LENGTH)
            .map(|(index, bytes)| transaction(node, index, bytes, PREVIEW_BYTES));
        let mut reply = block_json(block.header(), qc, &node.0.config);
        reply["bytes"] = block.payload().len().into();
        reply["transaction_count"] = transactions.len().into();
        reply["pages"] = transactions.len().div_ceil(PAGE_LENGTH).into();
        reply["transactions"] = listed.collect();
        json_reply(reply)
    })
    .await
}

async fn whole(
    State(lane): State<Lane<Opened>>,
    Path((height, index)): Path<(String, String)>,
) -> Result<Response, Refusal> {
    let (height, index) = (number("height", &height)?, position("index", &index)?);
    lane.run(move |node, opened| {
        let block = &open(node, opened, height)?.block;
        let transactions = payload::split(block.payload()).map_err(anyhow::Error::new)?;
        let absent = || Refusal::not_found(format!("block {height} has no transaction {index}"));
        let bytes = transactions.get(index).ok_or_else(absent)?;
        json_reply(transaction(node, index, bytes, usize::MAX))
    })
    .await
}

fn position(name: &str, text: &str) -> Result<usize, Refusal> {
    Ok(number(name, text)?.try_into().unwrap_or(usize::MAX))
}

fn open<'a>(
    node: &NodeHandle,
    opened: &'a mut Opened,
    height: u64,
) -> Result<&'a CertifiedBlock, Refusal> {
    opened.take_if(|other| other.block.height() != height);
    if opened.is_none() {
        *opened = node.block(height)?;
    }
    opened.as_ref().ok_or_else(|| Refusal::no_block(height))
}

fn transaction(node: &NodeHandle, index: usize, bytes: &[u8], limit: usize) -> Value {
    let is_ledger = node.genesis().application == ledger::NAME;
    let description = is_ledger.then(|| ledger::describe(bytes)).flatten();
    let Description { kind, details } = description.unwrap_or_else(|| Description {
        kind: "Transaction",
        details: vec![("Data", Detail::Data(bytes.into()))],
    });
    let details = details.into_iter().map(|(name, detail)| {
        let (form, value, omitted) = match detail {
            Detail::Key(key) => ("key", to_hex(key), 0),
            // As a string, since a JavaScript number holds only 53 bits.
            Detail::Number(number) => ("number", number.to_string(), 0),
            Detail::Data(data) => readable(&data, limit),
        };
        json!({ "name": name, "form": form, "value": value, "omitted_bytes": omitted })
    });
    json!({
        "index": index,
        "id": Hash::of(bytes).to_string(),
        "bytes": bytes.len(),
        "kind": kind,
        "details": details.collect::<Vec<_>>(),
    })
}

/// The form and text of up to `limit` bytes, and how many are left out. Text that could hide or
/// reorder its own characters is given as hex.
fn readable(data: &[u8], limit: usize) -> (&'static str, String, usize) {
    let deceives = |c: char| match c {
        '\t' | '\n' | '\r' => false,
        '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => true,
        _ => c.is_control(),
    };
    match str::from_utf8(data) {
        Ok(text) if !text.contains(deceives) => {
            let end = text.floor_char_boundary(limit);
            ("text", text[..end].into(), data.len() - end)
        }
        _ => {
            let end = data.len().min(limit);
            ("hex", to_hex(&data[..end]), data.len() - end)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn data_is_cut_between_characters_and_shown_as_hex_unless_it_is_plain_text() {
        for (data, form, value, omitted) in [
            (&b""[..], "text", "", 0),
            (b"<b>\n", "text", "<b>\n", 0),
            ("abc\u{20ac}".as_bytes(), "text", "abc", 3),
            (b"\xff\x00\x01\x02\x03", "hex", "0xff000102", 1),
            (b"a\x1b", "hex", "0x611b", 0),
            ("\u{202e}a".as_bytes(), "hex", "0xe280ae61", 0),
        ] {
            assert_eq!(readable(data, 4), (form, value.into(), omitted));
        }
    }
}
