//! Starting an epoch, or taking one up again from the store and the signing record.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;

use super::catch_up::CatchUp;
use super::conduct::Conduct;
use super::guard::Guard;
use super::pacemaker::Pacemaker;
use super::tree::{Root, Tree};
use super::{Released, Replica};
use crate::env::Env;
use crate::journal::signed_message;
use crate::{Anchor, Block, CommitProof, Record};

impl Replica {
    pub(crate) fn new(env: &Env, anchor: &Anchor) -> Self {
        let genesis = env.config.genesis;
        let subject = anchor.proof.as_ref().map(|proof| &proof.subject);
        let next_committee = subject.and_then(|subject| subject.header.next_committee());
        let epoch = subject.map_or(0, |at| {
            at.header.epoch + u64::from(next_committee.is_some())
        });
        let committee = next_committee.unwrap_or(&anchor.committee).clone();
        let mut root = subject.map_or(Root::genesis(genesis), |at| {
            Root::of(&at.header, at.qc.block)
        });
        root.round = root.round.filter(|_| next_committee.is_none());

        // A record of a later epoch means that the store has been set back, and that the record has
        // forgotten what was signed in this one.
        let remembers = env.journal.all().all(|record| record.epoch() <= epoch);
        let seat = env
            .signer
            .as_ref()
            .filter(|_| remembers)
            .and_then(|signer| {
                let seat = committee.seat_of(&signer.identity())?;
                (committee.member(seat).bls_key == signer.bls_key()).then_some(seat)
            });
        let rules = env.config.rules();
        let mut replica = Self {
            genesis,
            epoch,
            rules,
            seat,
            guard: Guard::new(genesis, epoch, rules),
            released: Released::default(),
            tree: Tree::new(root),
            view_end: None,
            tallies: BTreeMap::new(),
            departures: vec![None; committee.size()],
            offers: Vec::new(),
            jobs: BTreeMap::new(),
            failed_jobs: Vec::new(),
            pacemaker: Pacemaker::new(&env.config, committee.max_faulty(), env.now),
            catch_up: CatchUp::new(committee.size(), env.now),
            conduct: Conduct::new(committee.size()),
            closing_proof: None,
            awake: true,
            committee,
        };
        replica.recover(env, anchor);
        replica
    }

    fn recover(&mut self, env: &Env, anchor: &Anchor) {
        let epoch = self.epoch;
        for link in anchor.proof.iter().flat_map(CommitProof::chain) {
            if link.qc.epoch == epoch {
                self.hold_qc(link.qc.clone());
                // The header of an empty block is all of it, so that needs no fetch.
                if let Some(block) = Block::from_parts(link.header.clone(), Bytes::new()) {
                    self.tree.insert(block);
                }
            }
        }
        for record in env.journal.all().filter(|record| record.epoch() == epoch) {
            self.guard.recall(record);
            let (block, qc, view_end) = match record {
                Record::Block(block) => (Some(block), None, None),
                Record::Qc(qc) => (None, Some(qc), None),
                Record::ViewChangeQc(end) => (None, None, Some(end)),
                Record::Vote(_) => (None, None, None),
                Record::ViewChange(own) => (None, own.highest_qc.as_ref(), own.admission.as_ref()),
                Record::Proposal(own) => (
                    Some(&own.block),
                    own.parent_qc.as_deref(),
                    own.view_change_qc.as_deref(),
                ),
            };
            if let Some(node) = block.and_then(|block| self.tree.insert(block.clone())) {
                node.recorded = true;
                if let Record::Proposal(own) = record {
                    node.accept_own_block(own.view_change_qc.is_some());
                }
            }
            qc.into_iter().for_each(|qc| self.hold_qc(qc.clone()));
            view_end
                .into_iter()
                .for_each(|end| self.hold_view_end(end.clone()));
        }
        for record in env
            .journal
            .synced()
            .iter()
            .filter(|record| record.epoch() == epoch)
        {
            if let Some(message) = signed_message(record) {
                self.count_own(Duration::ZERO, message);
            }
        }
        self.pacemaker.start_at(self.view());
    }
}
