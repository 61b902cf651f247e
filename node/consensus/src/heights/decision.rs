//! Ending a height, and beginning the next.

use super::round::{first_round, height_of};
use super::{Height, Replica, discard};
use crate::env::Env;
use crate::journal::signed_message;
use crate::replica::Replica as _;
use crate::root::{Root, Step};
use crate::types::phases::Stage;
use crate::{
    Action, Audience, CertifiedBlock, CertifiedHeader, CommitProof, Message, Protocol, Record,
};

impl Replica {
    /// Commits the decided block, once it is here and executed.
    pub(super) fn insert_decided(&mut self, env: &mut Env) {
        let Some(qc) = self.at.decision.clone() else {
            return;
        };
        let block = match self.at.blocks.get(&qc.block) {
            Some(held) if held.execution == Step::Passed => held.block.clone(),
            Some(held) if held.execution == Step::Refused => {
                return self.conduct.report_divergence(env, &held.block);
            }
            _ => return,
        };
        self.at.blocks.remove(&qc.block);
        let header = block.header().clone();
        self.tip = Root::of(&header, qc.block);
        self.tip_qc = Some(qc.clone());
        self.guard.note_decision(env, qc.clone());

        // An LBFT validator relays VALIDATE once. NCCU's count the precommits themselves.
        if self.seat.is_some() {
            let to = match self.protocol {
                Protocol::Lbft => Audience::Everyone,
                _ => Audience::Outsiders(self.committee.clone()),
            };
            env.send(to, Message::Validate(Box::new(qc.clone())));
        }
        let certified = CertifiedBlock {
            block,
            qc: qc.clone(),
        };
        let proof = CommitProof {
            subject: CertifiedHeader { header, qc },
            descendants: Vec::new(),
        };
        self.closing_proof = proof.subject.header.next_committee().map(|_| proof.clone());
        env.archive.push(certified.clone());
        env.actions.push(Action::Commit {
            blocks: vec![certified],
            proof: Box::new(proof),
        });
        discard(env, self.at.blocks.keys().copied().collect());

        self.begin_height(env);
        for (from, message) in self.catch_up.next_height() {
            self.on_message(env, from, message);
        }
    }

    /// Starts the height after the tip, with whatever the signing record holds of it.
    pub(super) fn begin_height(&mut self, env: &Env) {
        let (height, round) = (self.height(), first_round(self.height()));
        self.at = Height {
            began: env.now,
            round,
            entered: env.now,
            reached: vec![(round, Stage::Entered); self.committee.size()],
            ..Height::default()
        };
        self.awake = true;
        let is_here = |record: &&Record| record.summary().round.map(height_of) == Some(height);
        for record in env.journal.all().filter(is_here) {
            match record {
                Record::Block(block) => self.hold_block(block.clone()).recorded = true,
                Record::Proposal(own) => _ = self.hold_own_proposal(own.block.clone()),
                Record::Qc(qc) => self.at.decision = Some(qc.clone()),
                Record::Lock(lock) => _ = self.at.prepared.insert(lock.votes.round, lock.clone()),
                _ => {}
            }
            self.at.round = self.at.round.max(record.summary().round.unwrap_or(round));
        }
        self.reach(Stage::Entered);
        let on_disk = env.journal.synced().iter().filter(is_here);
        on_disk
            .filter_map(signed_message)
            .for_each(|message| self.count_own(message));
    }
}
