//! Getting certificates, from this node's tallies or from peers, with one check under way for each.

use super::guard::Phase;
use super::requests::Job;
use super::round::{NIL, height_of};
use super::{Fault, Replica};
use crate::env::Env;
use crate::tally::{Summed, Tally};
use crate::{Committee, Hash, PeerId, Prepared, Qc, VoteGroup};

/// Unverified certificates kept from each validator, and from all other peers together.
const MAX_OFFERS: usize = 8;

/// A certificate from a peer. It is dropped unchecked if another serves first.
#[derive(PartialEq)]
pub(super) struct Offer {
    pub from: PeerId,
    seat: Option<u32>,
    phase: Phase,
    votes: Qc,
}

impl Prepared {
    pub(super) fn subject(&self) -> (u64, Hash) {
        (self.votes.round, self.votes.block)
    }
}

impl Replica {
    pub(super) fn highest_prepared(&self) -> Option<&Prepared> {
        self.at.prepared.values().next_back()
    }

    fn lacks(&self, phase: Phase, round: u64) -> bool {
        self.at.decision.is_none()
            && (phase == Phase::Commit || !self.at.prepared.contains_key(&round))
    }

    pub(super) fn offer_prepared(
        &mut self,
        seat: u32,
        prepared: Option<Prepared>,
    ) -> Result<(), Fault> {
        let from = self.committee.member(seat).identity;
        let wanted = prepared.filter(|_| self.seat.is_some());
        wanted.map_or(Ok(()), |prepared| {
            self.offer(from, Phase::Prepare, prepared.votes)
        })
    }

    pub(super) fn offer(&mut self, from: PeerId, phase: Phase, votes: Qc) -> Result<(), Fault> {
        if !self.lacks(phase, votes.round) {
            return Ok(());
        }
        // Votes for nil can be summed like any others, and certify nothing.
        if (votes.epoch, height_of(votes.round)) != (self.epoch, self.height())
            || votes.block == NIL
            || !votes.is_well_formed(&self.committee)
        {
            return Err("sent a certificate of another height, of no block or without a quorum");
        }
        let seat = self.committee.seat_of(&from);
        let (offer, offers) = (
            Offer {
                from,
                seat,
                phase,
                votes,
            },
            &mut self.at.offers,
        );
        if !offers.contains(&offer) {
            // At the limit the oldest gives way, so that the latest news always gets in.
            let mut own = (0..offers.len()).filter(|&at| offers[at].seat == seat);
            if let Some(oldest) = own.next().filter(|_| own.count() + 1 >= MAX_OFFERS) {
                offers.remove(oldest);
            }
            offers.push(offer);
            self.awake = true;
        }
        Ok(())
    }

    /// Whether a check under way may bring such a certificate. Those of outsiders count only among
    /// themselves: outsiders are without number, so they must not be able to hold anything up.
    pub(super) fn is_checking(&self, phase: Phase, round: u64, for_outsider: bool) -> bool {
        let serves =
            |other: Phase, of: u64| other == phase && (phase == Phase::Commit || of == round);
        self.at.jobs.values().any(|job| match job {
            Job::Votes { phase, round, .. } => serves(*phase, *round),
            Job::Certificate(offer) => {
                serves(offer.phase, offer.votes.round) && (for_outsider || offer.seat.is_some())
            }
            _ => false,
        })
    }

    pub(super) fn request_certificates(&mut self, env: &mut Env) {
        let ready = |(&(round, phase), tally): (_, &Tally)| {
            let block = tally.winner(self.voters(env, round).quorum())?;
            (block != NIL && self.lacks(phase, round)).then_some((round, phase, block))
        };
        for (round, phase, block) in Vec::from_iter(self.at.tallies.iter().filter_map(ready)) {
            if !self.is_checking(phase, round, false) {
                let votes = self.at.tallies[&(round, phase)].votes_for(block);
                let seats = votes.iter().map(|(seat, _)| *seat).collect();
                let message = phase
                    .statement(round, block)
                    .bytes(&env.config.genesis, self.epoch);
                let groups = vec![VoteGroup { message, votes }];
                let id = env.aggregate(self.epoch, self.voters(env, round), groups);
                self.at.jobs.insert(
                    id,
                    Job::Votes {
                        phase,
                        round,
                        block,
                        seats,
                    },
                );
            }
        }

        for offer in std::mem::take(&mut self.at.offers) {
            let is_from_sender = |job: &Job| matches!(job, Job::Certificate(other) if other.from == offer.from && other.phase == offer.phase);
            if !self.lacks(offer.phase, offer.votes.round) {
                continue;
            }
            if self.is_checking(offer.phase, offer.votes.round, offer.seat.is_none())
                || self.at.jobs.values().any(is_from_sender)
            {
                self.at.offers.push(offer);
                continue;
            }
            let (votes, genesis) = (offer.votes.clone(), &env.config.genesis);
            let certificate = match offer.phase {
                Phase::Prepare => Prepared { votes }.certificate(genesis),
                Phase::Commit => votes.certificate(genesis),
            };
            let id = env.verify_certificate(self.epoch, self.committee.clone(), certificate);
            self.at.jobs.insert(id, Job::Certificate(offer));
        }
    }

    /// The published LBFT impeaches with f+1 votes.
    #[cfg(test)]
    fn voters(&self, env: &Env, round: u64) -> Committee {
        let impeaches =
            self.protocol == crate::Protocol::Lbft && super::round::number_of(round) > 0;
        match env.config.published && impeaches {
            true => self
                .committee
                .clone()
                .with_quorum(self.committee.max_faulty() + 1),
            false => self.committee.clone(),
        }
    }

    #[cfg(not(test))]
    fn voters(&self, _: &Env, _: u64) -> Committee {
        self.committee.clone()
    }

    /// False if the answer makes no sense.
    pub(super) fn on_summed(
        &mut self,
        env: &mut Env,
        job: &Job,
        signature: Option<[u8; 96]>,
        rejected: &[u32],
    ) -> bool {
        let &Job::Votes {
            phase,
            round,
            block,
            ref seats,
        } = job
        else {
            return false;
        };
        let subject = (self.epoch, round, block);
        let Some(summed) = Summed::of(
            &self.voters(env, round),
            subject,
            seats,
            signature,
            rejected,
        ) else {
            return false;
        };
        for forger in summed.forgers {
            self.blame(env, forger, "sent a vote with a bad signature");
        }
        summed
            .qc
            .into_iter()
            .for_each(|votes| self.hold(env, phase, votes));
        true
    }

    pub(super) fn on_certificate_checked(&mut self, env: &mut Env, offer: Offer, valid: bool) {
        if !valid {
            return self.blame(env, offer.from, "sent a forged certificate");
        }
        if offer.phase == Phase::Commit {
            self.catch_up.source = Some(offer.from);
        }
        self.hold(env, offer.phase, offer.votes);
    }

    fn hold(&mut self, env: &mut Env, phase: Phase, votes: Qc) {
        match phase {
            Phase::Prepare => {
                // f+1 honest validators have been in its round.
                self.enter(env, votes.round);
                self.at.prepared.insert(votes.round, Prepared { votes });
            }
            Phase::Commit => _ = self.at.decision.get_or_insert(votes),
        }
    }
}
