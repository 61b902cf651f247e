//! Starting an epoch, or taking one up again from the store and the signing record.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;

use super::catch_up::CatchUp;
use super::clock::Windows;
use super::guard::Guard;
use super::pacemaker::Pacemaker;
use super::tree::{Root, Tree};
use super::{Released, Replica};
use crate::conduct::Conduct;
use crate::env::Env;
use crate::journal::signed_message;
use crate::{Anchor, Block, CommitProof, Record};

impl Replica {
    pub(crate) fn new(env: &Env, anchor: &Anchor) -> Self {
        let genesis = env.config.genesis;
        let (epoch, committee) = anchor.sitting();
        let seat = env.seat_among(epoch, committee.members());
        let rules = env.config.rules();
        let mut replica = Self {
            genesis,
            epoch,
            rules,
            seat,
            guard: Guard::new(genesis, epoch, rules),
            released: Released::default(),
            tree: Tree::new(Root::at(anchor, &env.config)),
            windows: Windows::of(&env.config, &committee),
            view_end: None,
            tallies: BTreeMap::new(),
            departures: vec![None; committee.size()],
            offers: Vec::new(),
            jobs: BTreeMap::new(),
            failed_jobs: Vec::new(),
            pacemaker: Pacemaker::new(&env.config, committee.max_faulty(), env.now),
            catch_up: CatchUp::new(committee.size(), env.now),
            conduct: Conduct::new(committee.clone()),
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
                Record::ViewChange(own) => (None, own.highest_qc.as_ref(), own.admission.as_ref()),
                Record::Proposal(own) => (
                    Some(&own.block),
                    own.parent_qc.as_deref(),
                    own.view_change_qc.as_deref(),
                ),
                _ => (None, None, None),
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
