//! Faulty validators. Each runs the real core, so that it keeps up, and rewrites what the core sends.

use std::collections::BTreeMap;

use super::chain::{Chain, INVALID_PAYLOAD};
use super::forge::Forge;
use super::oracle::Oracle;
use super::rng::Rng;
use crate::{
    Audience, Block, Hash, Header, Message, Prepared, Proposal, Protocol, Qc, ViewChange,
    ViewChangeQc,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Misbehaviour {
    Silent,
    /// Shows two chains to two sides, and votes for both.
    DoublePropose,
    /// Shows one side a chain on an old or uncertified parent, with any certificates that it has.
    /// Under LBFT and NCCU, names old certificates or none.
    StaleParent,
    /// Votes at once for every block that it sees, and for some that do not exist.
    DoubleVote,
    /// Talks to a changing few, and passes on no certificates.
    Withhold,
    /// Claims too little or too much, for views near and far, differently to each peer.
    LieInViewChanges,
    BadSignatures,
    /// Two correct processes with one key.
    Twins,
}

impl Misbehaviour {
    pub(crate) const ALL: [Self; 8] = [
        Self::Silent,
        Self::DoublePropose,
        Self::StaleParent,
        Self::DoubleVote,
        Self::Withhold,
        Self::LieInViewChanges,
        Self::BadSignatures,
        Self::Twins,
    ];
}

/// What two sides of a random split are sent in place of one message.
pub(super) struct Split {
    /// Bit `key % 64` picks the side.
    pub sides: u64,
    pub messages: [Vec<Message>; 2],
}

pub(super) struct Adversary {
    pub key: usize,
    pub misbehaviour: Misbehaviour,
    sides: u64,
    /// The rival of each own block.
    rivals: BTreeMap<Hash, Block>,
    qcs: Vec<Qc>,
    view_ends: Vec<ViewChangeQc>,
    blocks: Vec<Block>,
    pub prepared: Vec<Prepared>,
}

pub(super) fn remember<T: PartialEq + Clone>(memory: &mut Vec<T>, item: Option<&T>) {
    if let Some(item) = item.filter(|item| !memory.contains(item)) {
        memory.push(item.clone());
        if memory.len() > 6 {
            memory.remove(0);
        }
    }
}

pub(super) fn any<T: Clone>(rng: &mut Rng, items: &[T]) -> Option<T> {
    items.get(rng.index(items.len() + 1)).cloned()
}

impl Adversary {
    pub(super) fn new(key: usize, misbehaviour: Misbehaviour) -> Self {
        let (rivals, qcs, view_ends, blocks) = Default::default();
        Self {
            key,
            misbehaviour,
            sides: 0,
            rivals,
            qcs,
            view_ends,
            blocks,
            prepared: Vec::new(),
        }
    }

    /// Learns from a message, and may answer it.
    pub(super) fn hear(
        &mut self,
        chain: &Chain,
        from: usize,
        message: &Message,
    ) -> (Audience, Vec<Message>) {
        if chain.config.protocol.decides_each_height() {
            let sender = Audience::Peer(chain.population[from].identity);
            return (sender, self.echo(chain, message));
        }
        (
            Audience::Everyone,
            Vec::from_iter(self.hear_cbft(chain, message)),
        )
    }

    pub(super) fn votes_for_all(&self) -> bool {
        use Misbehaviour::*;
        matches!(self.misbehaviour, DoubleVote | DoublePropose | StaleParent)
    }

    fn hear_cbft(&mut self, chain: &Chain, message: &Message) -> Option<Message> {
        let (qc, view_end) = match message {
            Message::Proposal(proposal) => (
                proposal.parent_qc.as_deref(),
                proposal.view_change_qc.as_deref(),
            ),
            Message::ViewChange(change) => (change.highest_qc.as_ref(), change.admission.as_ref()),
            Message::Heartbeat(beat) => (beat.highest_qc.as_ref(), beat.view_change_qc.as_ref()),
            _ => return None,
        };
        remember(&mut self.qcs, qc);
        remember(&mut self.view_ends, view_end);
        let Message::Proposal(Proposal { block, .. }) = message else {
            return None;
        };
        remember(&mut self.blocks, Some(block));
        self.votes_for_all()
            .then(|| Message::Vote(Forge::new(chain, self.key, block.header().epoch).vote(block)))
    }

    pub(super) fn rewrite(
        &mut self,
        chain: &Chain,
        oracle: &mut Oracle,
        rng: &mut Rng,
        message: Message,
    ) -> Split {
        use Misbehaviour::*;
        if self.sides == 0 || rng.chance(5) {
            self.sides = rng.next();
        }
        let honest = vec![message.clone()];
        let messages = match (self.misbehaviour, message) {
            (Silent, _)
            | (
                Withhold,
                Message::Heartbeat(_)
                | Message::Fetched(_)
                | Message::EpochProof(_)
                | Message::Validate(_)
                | Message::Progress(_),
            ) => [vec![], vec![]],
            (Withhold, _) => [honest, vec![]],
            (BadSignatures, message) if rng.chance(30) => [honest, vec![spoil(message)]],
            (_, message) if chain.config.protocol.decides_each_height() => {
                self.rewrite_phases(chain, oracle, rng, message)
            }
            (DoublePropose | StaleParent, Message::Proposal(own)) => {
                let rival = self.rival(chain, oracle, rng, &own);
                match rng.index(3) {
                    0 => [
                        [honest.clone(), rival.clone()].concat(),
                        [rival, honest].concat(),
                    ],
                    1 if self.misbehaviour == StaleParent => [rival.clone(), rival],
                    _ => [honest, rival],
                }
            }
            (DoubleVote, Message::Vote(vote)) => {
                let forge = Forge::new(chain, self.key, vote.epoch);
                let phantom =
                    Message::Vote(forge.vote(&forge.block(0, vote.round, None, b"phantom")));
                [
                    [honest.clone(), vec![phantom.clone()]].concat(),
                    [vec![phantom], honest].concat(),
                ]
            }
            (LieInViewChanges | StaleParent, Message::ViewChange(change)) => {
                [0, 1].map(|_| vec![Message::ViewChange(self.lie(chain, rng, &change))])
            }
            (LieInViewChanges, Message::Heartbeat(beat)) if rng.chance(30) => {
                let forge = Forge::new(chain, self.key, beat.epoch);
                let boast =
                    forge.heartbeat(any(rng, &self.qcs), any(rng, &self.view_ends), u64::MAX);
                let view = beat.view + rng.pick(&[0, 1, 2, 1 << 40]);
                [
                    vec![boast],
                    vec![Message::ViewChange(forge.view_change(view, None))],
                ]
            }
            _ => [honest.clone(), honest],
        };
        Split {
            sides: self.sides,
            messages,
        }
    }

    /// Another proposal for the same round, and a vote for it.
    fn rival(
        &mut self,
        chain: &Chain,
        oracle: &mut Oracle,
        rng: &mut Rng,
        own: &Proposal,
    ) -> Vec<Message> {
        let header = own.block.header();
        let forge = Forge::new(chain, self.key, header.epoch);
        let mut parent = self
            .rivals
            .get(&header.parent)
            .or(oracle.blocks.get(&header.parent))
            .cloned();
        let mut parent_qc = own.parent_qc.as_deref().cloned();
        let mut view_end = own.view_change_qc.as_deref().cloned();
        if self.misbehaviour == Misbehaviour::StaleParent && (parent_qc.is_some() || rng.chance(20))
        {
            let certified =
                any(rng, &self.qcs).and_then(|qc| oracle.blocks.get(&qc.block).cloned());
            let stale = certified.or_else(|| any(rng, &self.blocks));
            let is_earlier = |block: &Block| {
                block.header().epoch == header.epoch && block.header().round < header.round
            };
            parent = stale.filter(is_earlier).or(parent);
            view_end = any(rng, &self.view_ends)
                .filter(|end| end.epoch == header.epoch)
                .or(view_end);
        }
        let payload = if rng.chance(5) {
            INVALID_PAYLOAD
        } else {
            b"rival"
        };
        let block = (self.rivals.entry(own.block.hash())).or_insert_with(|| {
            let block = forge.block(header.proposer, header.round, parent.as_ref(), payload);
            if !matches!(chain.config.protocol, Protocol::Clock { .. }) || block.header().is_tail()
            {
                return block;
            }
            // Voters would refuse any other time.
            let timely = Header {
                timestamp_micros: header.timestamp_micros,
                ..block.header().clone()
            };
            Block::from_parts(timely, block.payload().clone()).unwrap_or(block)
        });
        let is_parents = |qc: &Qc| qc.block == block.header().parent && qc.epoch == header.epoch;
        parent_qc = parent_qc
            .into_iter()
            .chain(self.qcs.iter().cloned())
            .find(is_parents);
        oracle.see_block(block);
        vec![
            forge.proposal(block, parent_qc, view_end),
            Message::Vote(forge.vote(block)),
        ]
    }

    fn lie(&self, chain: &Chain, rng: &mut Rng, change: &ViewChange) -> Box<ViewChange> {
        let is_plausible =
            |qc: &Qc| qc.epoch == change.epoch && qc.round <= change.claim().unwrap_or(0);
        let mut qc = any(rng, &self.qcs).filter(is_plausible);
        let forges = self.misbehaviour == Misbehaviour::LieInViewChanges;
        if let Some(qc) = qc.as_mut().filter(|_| forges && rng.chance(15)) {
            qc.round += rng.between(1, 3);
        }
        let mut lie = Forge::new(chain, self.key, change.epoch).view_change(change.view, qc);
        if forges && rng.chance(15) {
            lie.highest_qc = change.highest_qc.clone();
        }
        lie
    }
}

fn spoil(mut message: Message) -> Message {
    let spoil_qc = |qc: &mut Qc| qc.signature[1] ^= 1;
    let spoil_prepared = |prepared: &mut Prepared| prepared.votes.block.0[0] ^= 1;
    match &mut message {
        Message::Proposal(proposal) => proposal.signature[1] ^= 1,
        Message::Vote(vote) | Message::Prepare(vote) => vote.signature[1] ^= 1,
        Message::ViewChange(change) => change.signature[1] ^= 1,
        Message::Heartbeat(beat) => {
            beat.highest_qc.iter_mut().for_each(spoil_qc);
            beat.view_change_qc.iter_mut().for_each(|end| end.view += 1);
        }
        Message::Fetched(blocks) => blocks
            .iter_mut()
            .flat_map(|block| &mut block.qc)
            .for_each(spoil_qc),
        Message::EpochProof(proof) => spoil_qc(&mut proof.subject.qc),
        Message::Fetch(fetch) => fetch.above_height = 0,
        Message::Commit(commit) => commit.vote.signature[1] ^= 1,
        Message::Validate(qc) => spoil_qc(qc),
        Message::Instruction(named) => named.prepared.iter_mut().for_each(spoil_prepared),
        Message::Progress(progress) => progress.prepared.iter_mut().for_each(spoil_prepared),
    }
    message
}
