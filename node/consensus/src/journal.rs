//! The signing record as the core sees it: what is on disk, being written, and waiting.

use std::mem::{discriminant, take};

use crate::{Action, Message, Record};

#[derive(Default)]
pub(crate) struct Journal {
    synced: Vec<Record>,
    writing: Vec<Record>,
    waiting: Vec<Record>,
}

/// The message that a record of a signature stands for.
pub(crate) fn signed_message(record: &Record) -> Option<Message> {
    match record {
        Record::Proposal(proposal) => Some(Message::Proposal(proposal.clone())),
        Record::Vote(vote) => Some(Message::Vote(vote.clone())),
        Record::ViewChange(change) => Some(Message::ViewChange(change.clone())),
        Record::Prepare(vote) => Some(Message::Prepare(vote.clone())),
        Record::Commit(commit) => Some(Message::Commit(commit.clone())),
        Record::Block(_) | Record::Qc(_) | Record::ViewChangeQc(_) | Record::Lock(_) => None,
    }
}

impl Journal {
    pub(crate) fn new(synced: Vec<Record>) -> Self {
        Self {
            synced,
            ..Self::default()
        }
    }

    pub(crate) fn append(&mut self, record: Record) {
        self.waiting.push(record);
    }

    /// Starts the next write, if there is something to write and the disk is free.
    pub(crate) fn flush(&mut self) -> Option<Action> {
        (self.writing.is_empty() && !self.waiting.is_empty()).then(|| {
            self.writing = take(&mut self.waiting);
            Action::Persist(self.writing.clone())
        })
    }

    /// Ends the write, and gives the messages that may now leave.
    pub(crate) fn finish_write(&mut self) -> Vec<Message> {
        let released = self.writing.iter().filter_map(signed_message).collect();
        self.synced.append(&mut self.writing);
        released
    }

    pub(crate) fn synced(&self) -> &[Record] {
        &self.synced
    }

    /// What the disk holds once the write under way has ended.
    pub(crate) fn written(&self) -> impl Iterator<Item = &Record> {
        self.synced.iter().chain(&self.writing)
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &Record> {
        self.written().chain(&self.waiting)
    }

    /// Forgets what a durable commit at `round` of `epoch`, or a later synced record, makes useless.
    ///
    /// The last signature of each type, the last lock and the highest QC always stay, so that the record keeps
    /// the node safe even if its block store is replaced by an older one.
    pub(crate) fn prune(&mut self, epoch: u64, round: Option<u64>) {
        let qc_rank = |record: &Record| match record {
            Record::Qc(qc) => Some((qc.epoch, qc.round)),
            _ => None,
        };
        let highest_qc = self.synced.iter().filter_map(qc_rank).max();
        let mut kinds_seen = Vec::new();
        self.synced.reverse();
        self.synced.retain(|record| {
            let is_latest = !kinds_seen.contains(&discriminant(record));
            if is_latest {
                kinds_seen.push(discriminant(record));
            }
            let uncommitted = |at: u64| (record.epoch(), Some(at)) > (epoch, round);
            match record {
                Record::Block(block) => uncommitted(block.header().round),
                Record::Qc(qc) => uncommitted(qc.round) || qc_rank(record) == highest_qc,
                Record::Proposal(own) => is_latest || uncommitted(own.block.header().round),
                Record::Vote(_)
                | Record::ViewChange(_)
                | Record::ViewChangeQc(_)
                | Record::Prepare(_)
                | Record::Commit(_)
                | Record::Lock(_) => is_latest,
            }
        });
        self.synced.reverse();
    }
}
