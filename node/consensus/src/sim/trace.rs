//! One short line for each input and action.

use super::crypto::key_of;
use crate::heights::round::{height_of, number_of};
use crate::{Action, Audience, Block, Input, Message, Prepared, Record};

fn block(block: &Block) -> String {
    let header = block.header();
    format!(
        "{:?} (epoch {}, round {}, height {}, {:?}, on {:?})",
        block.hash(),
        header.epoch,
        header.round,
        header.height,
        header.kind,
        header.parent,
    )
}

fn place(round: u64) -> String {
    format!("(height {}, round {})", height_of(round), number_of(round))
}

fn prepared(prepared: &Option<Prepared>) -> String {
    let named = |Prepared { votes }: &Prepared| {
        format!("with {:?} of round {}", votes.block, number_of(votes.round))
    };
    prepared
        .as_ref()
        .map_or("with no certificate".into(), named)
}

fn message(message: &Message) -> String {
    let details = match message {
        Message::Proposal(proposal) => block(&proposal.block),
        Message::Vote(vote) => format!(
            "for {:?} (epoch {}, round {})",
            vote.block, vote.epoch, vote.round
        ),
        Message::ViewChange(change) => {
            format!(
                "(epoch {}, view {}, claim {:?})",
                change.epoch,
                change.view,
                change.claim()
            )
        }
        Message::Heartbeat(beat) => format!(
            "(epoch {}, view {}, QC {:?}, committed {})",
            beat.epoch,
            beat.view,
            beat.highest_qc.as_ref().map(|qc| qc.round),
            beat.committed_height,
        ),
        Message::Fetch(fetch) => format!("{:?} (round {})", fetch.block, fetch.round),
        Message::Fetched(blocks) => format!(
            "{:?}",
            Vec::from_iter(blocks.iter().map(|at| at.block.hash()))
        ),
        Message::EpochProof(proof) => format!("(epoch {})", proof.subject.header.epoch),
        Message::Prepare(vote) => format!("for {:?} {}", vote.block, place(vote.round)),
        Message::Commit(commit) => {
            format!("for {:?} {}", commit.vote.block, place(commit.vote.round))
        }
        Message::Validate(qc) => format!("of {:?} {}", qc.block, place(qc.round)),
        Message::Instruction(named) => {
            format!("{} {}", place(named.round), prepared(&named.prepared))
        }
        Message::Progress(at) => format!(
            "{} {:?} {}",
            place(at.round),
            at.stage,
            prepared(&at.prepared)
        ),
    };
    format!("{} {details}", message.kind())
}

pub(super) fn input(input: &Input) -> String {
    match input {
        Input::Message {
            from,
            message: sent,
        } => format!("{} from {}", message(sent), key_of(from)),
        Input::Aggregated {
            id,
            signature,
            rejected,
        } => {
            format!(
                "aggregated #{}: certificate {}, rejected {rejected:?}",
                id.0,
                signature.is_some()
            )
        }
        Input::Verified { id, valid } => format!("verified #{}: {valid}", id.0),
        Input::Built { id, block: built } => format!("built #{}: {}", id.0, block(built)),
        Input::Executed { id, outcome } => {
            format!("executed #{}: valid {}", id.0, outcome.is_some())
        }
        Input::Resume(anchor) => format!(
            "resume at {:?}",
            anchor.proof.as_ref().map(|proof| proof.height())
        ),
        other => format!("{other:?}").to_lowercase(),
    }
}

pub(super) fn action(action: &Action) -> String {
    match action {
        Action::Send { to, message: sent } => match to {
            Audience::Peer(peer) => format!("send {} to {}", message(sent), key_of(peer)),
            Audience::Outsiders(_) => format!("send {} to outsiders", message(sent)),
            _ => format!("broadcast {}", message(sent)),
        },
        Action::Persist(records) => {
            let signed = records.iter().filter_map(crate::journal::signed_message);
            let blocks = records
                .iter()
                .filter(|record| matches!(record, Record::Block(_)))
                .count();
            format!(
                "persist {:?} and {blocks} blocks",
                Vec::from_iter(signed.map(|signed| signed.kind()))
            )
        }
        Action::Aggregate { id, groups, .. } => {
            let seats = groups
                .iter()
                .map(|group| Vec::from_iter(group.votes.iter().map(|vote| vote.0)));
            format!("aggregate #{}: seats {:?}", id.0, Vec::from_iter(seats))
        }
        Action::VerifyCertificate { id, .. } => format!("verify #{}: certificate", id.0),
        Action::VerifySignature { id, check } => format!("verify #{}: {:?}", id.0, check.scheme),
        Action::Build { id, draft } => format!("build #{}: round {}", id.0, draft.header().round),
        Action::Execute { id, block } => format!("execute #{}: {:?}", id.0, block.hash()),
        Action::Commit { blocks, .. } => {
            format!(
                "COMMIT {}",
                Vec::from_iter(blocks.iter().map(|at| block(&at.block))).join(", ")
            )
        }
        Action::Behind { peer, height } => {
            format!("behind {}, which claims {height}", key_of(peer))
        }
        Action::Evidence(evidence) => {
            format!(
                "evidence of {:?} by seat {}",
                evidence.offence(),
                evidence.offender()
            )
        }
        Action::Blame { peer, fault } => format!("blame {}: it {fault}", key_of(peer)),
        other => format!("{other:?}").to_lowercase(),
    }
}
