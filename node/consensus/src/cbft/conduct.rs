//! What CBFT does about a peer that misbehaves.

use super::{Fault, Replica};
use crate::env::Env;
use crate::types::evidence::Conflict;
use crate::{Evidence, PeerId};

impl Replica {
    /// Drops all that the peer has sent and that is still unverified.
    pub(super) fn blame(&mut self, env: &mut Env, peer: PeerId, fault: Fault) {
        self.conduct.blame(env, peer, fault);
        self.offers.retain(|offer| offer.from != peer);
        self.catch_up.source.take_if(|source| *source == peer);
        if let Some(seat) = self.committee.seat_of(&peer) {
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
        let evidence = Evidence::new(self.epoch, offender, position, conflict);
        self.conduct.accuse(env, evidence);
    }
}
