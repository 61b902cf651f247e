//! Moving from round to round, and knowing where the others are.

use std::ops::RangeInclusive;

use super::guard::Phase;
use super::requests::Job;
use super::round::number_of;
use super::{Fault, Replica, discard};
use crate::env::Env;
use crate::types::phases::Stage;
use crate::{Hash, Instruction, Message, Prepared, Progress, Protocol};

/// Rounds on either side of the current one whose votes and proposals are kept.
const OPEN_ROUNDS: u64 = 2;

impl Stage {
    pub(super) fn after(phase: Phase) -> Self {
        match phase {
            Phase::Prepare => Self::Prepared,
            Phase::Commit => Self::Committed,
        }
    }
}

impl Replica {
    pub(super) fn open_rounds(&self) -> RangeInclusive<u64> {
        self.at.round - OPEN_ROUNDS..=self.at.round + OPEN_ROUNDS
    }

    /// Moves up to `round`, and forgets the proposals and votes that are then too old.
    pub(super) fn enter(&mut self, env: &mut Env, round: u64) {
        if round <= self.at.round {
            return;
        }
        (self.at.round, self.at.entered) = (round, env.now);
        (self.at.stage, self.at.locksets) = (Stage::Entered, [None; 2]);
        self.reach(Stage::Entered);

        let (oldest, at) = (*self.open_rounds().start(), &mut self.at);
        at.tallies = at.tallies.split_off(&(oldest, Phase::Prepare));
        at.proposals = at.proposals.split_off(&oldest);
        at.instructions = at.instructions.split_off(&oldest);
        // A block that this node has voted for may be decided in any later round.
        let stale = at.blocks.extract_if(.., |_, held| {
            let header = held.block.header();
            header.round < oldest && !held.recorded && !header.impeachment
        });
        let stale: Vec<Hash> = stale.map(|(hash, _)| hash).collect();
        at.jobs
            .retain(|_, job| !matches!(job, Job::Execute(hash) if stale.contains(hash)));
        discard(env, stale);
    }

    /// Notes this node's own progress in its round.
    pub(super) fn reach(&mut self, stage: Stage) {
        self.at.stage = self.at.stage.max(stage);
        if let Some(seat) = self.seat {
            self.note_reached(seat, (self.at.round, stage));
        }
        self.awake = true;
    }

    /// Only the furthest point is kept, so a flood of rounds takes no memory.
    pub(super) fn note_reached(&mut self, seat: u32, point: (u64, Stage)) {
        let reached = &mut self.at.reached[seat as usize];
        *reached = point.max(*reached);
    }

    /// The furthest point that this many validators have reached.
    pub(super) fn reached_by(&self, count: usize) -> (u64, Stage) {
        let mut reached = self.at.reached.clone();
        *reached.select_nth_unstable(self.committee.size() - count).1
    }

    pub(super) fn progress(&self) -> Message {
        let (at, round) = (&self.at, self.at.round);
        Message::Progress(Box::new(Progress {
            epoch: self.epoch,
            round,
            stage: at.stage,
            has_proposal: at.proposals.contains_key(&round) || at.instructions.contains_key(&round),
            prepared: self.highest_prepared().cloned(),
        }))
    }

    pub(super) fn announce(&self, env: &mut Env) {
        env.send(self.validators(), self.progress());
    }

    pub(super) fn on_progress(
        &mut self,
        env: &mut Env,
        seat: u32,
        theirs: Progress,
    ) -> Result<(), Fault> {
        let point = (theirs.round, theirs.stage);
        self.awake |= point > self.at.reached[seat as usize];
        self.note_reached(seat, point);
        self.resend(env, seat, &theirs);
        self.offer_prepared(seat, theirs.prepared)
    }

    pub(super) fn instruct(&mut self, env: &mut Env, prepared: Option<Prepared>) {
        let (epoch, round) = (self.epoch, self.at.round);
        let named = prepared.as_ref().map(Prepared::subject);
        self.at.instructions.insert(round, named);
        let message = Message::Instruction(Box::new(Instruction {
            epoch,
            round,
            prepared,
        }));
        self.count_own(message.clone());
        env.send(self.validators(), message);
    }

    pub(super) fn on_instruction(
        &mut self,
        seat: u32,
        instruction: Instruction,
    ) -> Result<(), Fault> {
        let Instruction {
            round, prepared, ..
        } = instruction;
        let first_led = if self.protocol == Protocol::Lbft {
            2
        } else {
            1
        };
        if seat != self.leader(round) || number_of(round) < first_led {
            return Err("sent an instruction out of turn");
        }
        if !self.open_rounds().contains(&round) {
            return Ok(());
        }
        let named = prepared.as_ref().map(Prepared::subject);
        self.at.instructions.entry(round).or_insert(named);
        self.awake = true;
        self.offer_prepared(seat, prepared)
    }
}
