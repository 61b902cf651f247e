//! A transaction's fields under names that people can read.

use super::Action;
use super::transaction::Transaction;

pub(crate) struct Description {
    pub kind: &'static str,
    pub details: Vec<(&'static str, Detail)>,
}

pub(crate) enum Detail {
    /// An account or a node's identity.
    Key([u8; 32]),
    Number(u64),
    /// Whatever the sender chose.
    Data(Vec<u8>),
}

/// `None` if the bytes are not a ledger transaction.
pub(crate) fn describe(bytes: &[u8]) -> Option<Description> {
    use Detail::{Data, Key, Number};
    if let Some(proposer) = crate::host::accused(bytes) {
        let details = vec![("Proposer", Key(proposer))];
        return Some(Description {
            kind: "Penalty",
            details,
        });
    }
    let (sender, nonce, action) = match Transaction::decode(bytes).ok()? {
        Transaction::Signed {
            sender,
            nonce,
            action,
            ..
        } => (sender, nonce, action),
        Transaction::Report(report) => {
            let evidence = report.evidence().ok()?;
            return Some(Description {
                kind: "Report of a double signature",
                details: vec![
                    ("Offender", Key(report.identity)),
                    ("Epoch", Number(evidence.epoch())),
                    ("Seat", Number(evidence.offender().into())),
                ],
            });
        }
    };
    let (kind, mut details) = match action {
        Action::Transfer { to, amount } => (
            "Transfer",
            vec![("To", Key(to)), ("Amount", Number(amount))],
        ),
        Action::Put { key, value } => ("Put", vec![("Key", Data(key)), ("Value", Data(value))]),
        Action::Register {
            registration,
            stake,
        } => (
            "Register",
            vec![
                ("Node", Key(registration.identity)),
                ("Address", Data(registration.address.into())),
                ("Stake", Number(stake)),
            ],
        ),
        Action::Exit { identity } => ("Exit", vec![("Node", Key(identity))]),
        Action::Campaign { identity } => ("Campaign", vec![("Node", Key(identity))]),
    };
    details.extend([("Sender", Key(sender)), ("Nonce", Number(nonce))]);
    Some(Description { kind, details })
}
