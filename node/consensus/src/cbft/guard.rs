//! The signing guard: the only code that signs a proposal, a vote or a view change.
//!
//! It never returns a signature. It puts the signed message in the journal, from which the message
//! leaves once it is on disk.

use super::rules::{Ballot, Rules, Standing};
use super::tree::{Key, key_of};
use crate::env::Env;
use crate::types::statement::Statement;
use crate::{Block, Hash, Proposal, Qc, Record, ViewChange, ViewChangeQc, Vote};

pub(super) struct Guard {
    genesis: Hash,
    epoch: u64,
    rules: Rules,
    standing: Standing,
    last_proposed: Option<Key>,
    /// A vote signed ahead of need. It stays in here unless the rules come to allow it.
    prepared: Option<(Key, [u8; 192])>,
}

impl Guard {
    pub(super) fn new(genesis: Hash, epoch: u64, rules: Rules) -> Self {
        let standing = Standing::default();
        Self {
            genesis,
            epoch,
            rules,
            standing,
            last_proposed: None,
            prepared: None,
        }
    }

    pub(super) fn standing(&self) -> &Standing {
        &self.standing
    }

    pub(super) fn last_proposed(&self) -> Option<Key> {
        self.last_proposed
    }

    /// Takes up again the promise that a recorded signature made.
    pub(super) fn recall(&mut self, record: &Record) {
        match record {
            Record::Vote(vote) => {
                self.standing.enter(self.rules.view_of(vote.round));
                self.standing.last_voted = self.standing.last_voted.max(Some(vote.round));
            }
            Record::Proposal(proposal) => {
                let key = key_of(&proposal.block);
                self.standing.enter(self.rules.view_of(key.0));
                self.last_proposed = self.last_proposed.max(Some(key));
            }
            Record::ViewChange(change) => {
                self.standing.time_out(change.view);
            }
            _ => {}
        }
    }

    pub(super) fn learn_qc(&mut self, qc: &Qc) {
        self.rules.learn_qc(&mut self.standing, qc.round);
    }

    pub(super) fn learn_view_end(&mut self, end: &ViewChangeQc) {
        self.standing.enter(end.view + 1);
    }

    /// Signs a block of the current view, unless this or a later round has a proposal already.
    pub(super) fn propose(
        &mut self,
        env: &mut Env,
        block: Block,
        parent_qc: Option<Box<Qc>>,
        view_change_qc: Option<Box<ViewChangeQc>>,
    ) -> bool {
        let key @ (round, hash) = key_of(&block);
        let is_new = Some(round) > self.last_proposed.map(|(round, _)| round);
        let is_current =
            self.rules.view_of(round) == self.standing.view && !self.standing.timed_out;
        let Some(signer) = env.signer.as_ref().filter(|_| is_new && is_current) else {
            return false;
        };
        self.last_proposed = Some(key);
        let message = Statement::Proposal { round, block: hash }.bytes(&self.genesis, self.epoch);
        let signature = signer.sign_proposal(&message);
        env.journal.append(Record::Proposal(Proposal {
            block,
            signature,
            parent_qc,
            view_change_qc,
        }));
        true
    }

    /// Votes if rules 1 to 6 allow it. `grounds` is recorded first, in the same write.
    pub(super) fn vote(
        &mut self,
        env: &mut Env,
        block: Hash,
        ballot: &Ballot,
        grounds: impl FnOnce() -> Vec<Record>,
    ) -> bool {
        if !self.rules.vote(&mut self.standing, ballot) {
            return false;
        }
        let round = ballot.round;
        self.prepare(env, (round, block));
        let Some((_, signature)) = self.prepared.take() else {
            return false;
        };
        grounds()
            .into_iter()
            .for_each(|record| env.journal.append(record));
        env.journal.append(Record::Vote(Vote {
            epoch: self.epoch,
            round,
            block,
            signature,
        }));
        true
    }

    /// Computes a vote's signature without casting the vote.
    pub(super) fn prepare(&mut self, env: &Env, key @ (round, block): Key) {
        if !self.is_prepared(&key) {
            let message = Statement::Vote { round, block }.bytes(&self.genesis, self.epoch);
            self.prepared = env
                .signer
                .as_ref()
                .map(|signer| (key, signer.sign_vote(&message)));
        }
    }

    pub(super) fn is_prepared(&self, key: &Key) -> bool {
        self.prepared
            .as_ref()
            .is_some_and(|(prepared, _)| prepared == key)
    }

    /// Rule 7: leaves `view` for good, claiming the highest QC.
    pub(super) fn time_out(
        &mut self,
        env: &mut Env,
        view: u64,
        highest_qc: Option<Qc>,
        admission: Option<ViewChangeQc>,
    ) -> bool {
        let claim = highest_qc.as_ref().map(|qc| qc.round);
        let Some(signer) = &env.signer else {
            return false;
        };
        if claim != self.standing.highest_qc || !self.standing.time_out(view) {
            return false;
        }
        let message = Statement::ViewChange { view, claim }.bytes(&self.genesis, self.epoch);
        let signature = signer.sign_vote(&message);
        let change = ViewChange {
            epoch: self.epoch,
            view,
            highest_qc,
            signature,
            admission,
        };
        env.journal.append(Record::ViewChange(Box::new(change)));
        true
    }
}
