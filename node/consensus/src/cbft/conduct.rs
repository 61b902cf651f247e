//! Peers that misbehave: blame for what cannot be proved to others, evidence for what can.

use std::time::Duration;

use super::requests::Job;
use super::{Fault, Replica};
use crate::env::Env;
use crate::types::evidence::Conflict;
use crate::{Action, Evidence, PeerId, SignatureCheck};

/// A blamed member is ignored for this many progress timeouts. Not for ever, so that one wrong
/// verdict from a sidecar cannot split the committee for good.
const IGNORED_TIMEOUTS: u32 = 30;

pub(super) struct Conduct {
    ignored_until: Vec<Duration>,
    /// Whether evidence against the seat is proved or being checked. One offence an epoch is enough.
    accused: Vec<bool>,
    /// Whether this node has reported that it disagrees with a certified block.
    pub diverged: bool,
}

impl Conduct {
    pub(super) fn new(seats: usize) -> Self {
        Self {
            ignored_until: vec![Duration::ZERO; seats],
            accused: vec![false; seats],
            diverged: false,
        }
    }

    pub(super) fn ignores(&self, seat: Option<u32>, now: Duration) -> bool {
        seat.is_some_and(|seat| now < self.ignored_until[seat as usize])
    }
}

impl Replica {
    /// Drops all that the peer has sent and that is still unverified.
    pub(super) fn blame(&mut self, env: &mut Env, peer: PeerId, fault: Fault) {
        self.offers.retain(|offer| offer.from != peer);
        self.catch_up.source.take_if(|source| *source == peer);
        let seat = self.committee.seat_of(&peer);
        if !self.conduct.ignores(seat, env.now) {
            env.actions.push(Action::Blame { peer, fault });
        }
        if let Some(seat) = seat {
            let until = env.now + IGNORED_TIMEOUTS * env.config.progress_timeout;
            self.conduct.ignored_until[seat as usize] = until;
            self.tallies
                .values_mut()
                .for_each(|tally| tally.remove(seat));
            // This node's own view change is never sent to it again.
            self.departures[seat as usize].take_if(|_| Some(seat) != self.seat);
        }
    }

    pub(super) fn accuse(
        &mut self,
        env: &mut Env,
        offender: u32,
        position: u64,
        conflict: Conflict,
    ) {
        if !std::mem::replace(&mut self.conduct.accused[offender as usize], true) {
            self.check_evidence(
                env,
                Evidence {
                    epoch: self.epoch,
                    offender,
                    position,
                    conflict,
                },
            );
        }
    }

    /// Each signature is verified by itself, since two bad ones can have a valid sum.
    pub(super) fn check_evidence(&mut self, env: &mut Env, evidence: Evidence) {
        if let Ok([first, second]) = evidence.check(&self.genesis, &self.committee) {
            self.request_signature_check(env, Job::Evidence(evidence, Some(second)), first);
        }
    }

    pub(super) fn on_evidence_checked(
        &mut self,
        env: &mut Env,
        evidence: Evidence,
        second: Option<SignatureCheck>,
        valid: bool,
    ) {
        match second {
            _ if !valid => {
                self.conduct.accused[evidence.offender as usize] = false;
                let offender = self.committee.member(evidence.offender).identity;
                self.blame(
                    env,
                    offender,
                    "sent two conflicting messages, one badly signed",
                );
            }
            Some(check) => self.request_signature_check(env, Job::Evidence(evidence, None), check),
            None => env.actions.push(Action::Evidence(evidence)),
        }
    }
}
