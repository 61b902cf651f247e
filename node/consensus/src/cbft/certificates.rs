//! Certificates from peers, and the rule that each subject has one check under way at a time.
//!
//! A QC reaches a node by several roads at once: its own tally, the next proposal, heartbeats. One
//! is checked. The others wait in case it is forged, and are dropped unchecked if it is not.

use super::requests::Job;
use super::tree::Key;
use super::{Fault, Replica};
use crate::env::Env;
use crate::{PeerId, Qc, ViewChangeQc};

/// Limits for each member, and for all outsiders together.
const MAX_WAITING_QCS: usize = 160;
const MAX_WAITING_VIEW_ENDS: usize = 4;
const MAX_CHECKS_UNDER_WAY: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Subject {
    Block(Key),
    View(u64),
}

#[derive(PartialEq)]
enum Offered {
    Qc(Qc),
    /// `parent_round` is that of the proposal that it justifies, if it came with one.
    ViewEnd {
        end: ViewChangeQc,
        parent_round: Option<Option<u64>>,
    },
}

/// An unverified certificate.
#[derive(PartialEq)]
pub(super) struct Offer {
    pub from: PeerId,
    pub seat: Option<u32>,
    offered: Offered,
}

impl Offer {
    pub(super) fn subject(&self) -> Subject {
        match &self.offered {
            Offered::Qc(qc) => Subject::Block((qc.round, qc.block)),
            Offered::ViewEnd { end, .. } => Subject::View(end.view),
        }
    }
}

impl Replica {
    pub(super) fn offer_qc(&mut self, from: PeerId, qc: Qc) -> Result<(), Fault> {
        if !self.lacks_qc(&(qc.round, qc.block)) {
            return Ok(());
        }
        if qc.epoch != self.epoch || !qc.is_well_formed(&self.committee) {
            return Err("sent a QC of another epoch or without a quorum");
        }
        self.enqueue(from, Offered::Qc(qc), MAX_WAITING_QCS);
        Ok(())
    }

    /// Takes a peer's highest QC and the certificate that admitted it to its view.
    pub(super) fn offer_standing(
        &mut self,
        from: PeerId,
        highest_qc: Option<Qc>,
        admission: Option<ViewChangeQc>,
    ) -> Result<(), Fault> {
        if let Some(end) = admission {
            if end.highest_claim() > highest_qc.as_ref().map(|qc| qc.round) {
                return Err("sent a view change certificate with a claim that no QC backs");
            }
            self.offer_view_end(from, end, None)?;
        }
        match highest_qc {
            Some(qc)
                if Some(qc.round) > self.highest_round()
                    || self.tree.nodes.contains_key(&(qc.round, qc.block)) =>
            {
                self.offer_qc(from, qc)
            }
            _ => Ok(()),
        }
    }

    pub(super) fn offer_view_end(
        &mut self,
        from: PeerId,
        end: ViewChangeQc,
        parent_round: Option<Option<u64>>,
    ) -> Result<(), Fault> {
        if !self.lacks_view_end(end.view, parent_round) {
            return Ok(());
        }
        if end.epoch != self.epoch || !end.is_well_formed(&self.committee) {
            return Err("sent a view change certificate without a quorum of distinct signers");
        }
        self.enqueue(
            from,
            Offered::ViewEnd { end, parent_round },
            MAX_WAITING_VIEW_ENDS,
        );
        Ok(())
    }

    /// At the limit the oldest of its kind gives way, so that the latest news always gets in.
    fn enqueue(&mut self, from: PeerId, offered: Offered, limit: usize) {
        let offer = Offer {
            from,
            seat: self.committee.seat_of(&from),
            offered,
        };
        if self.offers.contains(&offer) {
            return;
        }
        let kind = std::mem::discriminant(&offer.offered);
        let is_rival = |other: &Offer| {
            other.seat == offer.seat && std::mem::discriminant(&other.offered) == kind
        };
        if self.offers.iter().filter(|other| is_rival(other)).count() >= limit
            && let Some(oldest) = self.offers.iter().position(is_rival)
        {
            self.offers.remove(oldest);
        }
        self.offers.push(offer);
        self.awake = true;
    }

    pub(super) fn lacks_qc(&self, key: &Key) -> bool {
        Some(key.0) > self.tree.root.round && self.tree.qc(key).is_none()
    }

    /// Whether a certificate for `view` would move this node up, or justify a proposal that the
    /// one held does not.
    fn lacks_view_end(&self, view: u64, parent_round: Option<Option<u64>>) -> bool {
        let justifies = |parent_round| {
            let held = self.view_end.as_ref();
            held.is_some_and(|held| held.view == view && held.highest_claim() <= parent_round)
        };
        view >= self.view()
            || (view + 1 == self.view() && parent_round.is_some_and(|round| !justifies(round)))
    }

    pub(super) fn is_being_checked(&self, subject: Subject) -> bool {
        self.jobs.values().any(|job| job.subject() == Some(subject))
    }

    fn offers_under_way(&self) -> impl Iterator<Item = &Offer> {
        self.jobs.values().filter_map(|job| match job {
            Job::Certificate(offer) => Some(offer),
            _ => None,
        })
    }

    /// Whether the block's QC may be about to arrive without any fetch.
    pub(super) fn expects_qc(&self, key: Key) -> bool {
        let subject = Subject::Block(key);
        self.is_being_checked(subject)
            || self
                .offers
                .iter()
                .any(|offer| offer.seat.is_some() && offer.subject() == subject)
    }

    /// Starts a check for each subject that lacks a certificate and has no check under way.
    pub(super) fn request_certificates(&mut self, env: &mut Env) {
        for offer in std::mem::take(&mut self.offers) {
            let (wanted, backed) = match &offer.offered {
                Offered::Qc(qc) => (self.lacks_qc(&(qc.round, qc.block)), true),
                // Rule 7: valid only with a verified QC as high as its highest claim.
                Offered::ViewEnd { end, parent_round } => (
                    self.lacks_view_end(end.view, *parent_round),
                    end.highest_claim() <= self.highest_round(),
                ),
            };
            if !wanted {
                continue;
            }
            let rivals = || {
                self.offers_under_way()
                    .filter(|other| other.seat == offer.seat)
            };
            if !backed
                || self.is_being_checked(offer.subject())
                || rivals().any(|other| other.subject() == offer.subject())
                || rivals().count() >= MAX_CHECKS_UNDER_WAY
            {
                self.offers.push(offer);
                continue;
            }
            let certificate = match &offer.offered {
                Offered::Qc(qc) => qc.certificate(&self.genesis),
                Offered::ViewEnd { end, .. } => end.certificate(&self.genesis),
            };
            let id = env.verify_certificate(self.epoch, self.committee.clone(), certificate);
            self.jobs.insert(id, Job::Certificate(offer));
        }
        self.aggregate_votes(env);
        self.aggregate_view_changes(env);
    }

    pub(super) fn on_certificate_checked(&mut self, env: &mut Env, offer: Offer, valid: bool) {
        match offer.offered {
            _ if !valid => self.blame(env, offer.from, "sent a forged certificate"),
            Offered::Qc(qc) => {
                self.catch_up.source = Some(offer.from);
                self.hold_qc(qc);
            }
            Offered::ViewEnd { end, .. } => self.hold_view_end(end),
        }
    }

    pub(super) fn hold_qc(&mut self, qc: Qc) {
        self.guard.learn_qc(&qc);
        self.tree.insert_qc(qc);
    }

    pub(super) fn hold_view_end(&mut self, end: ViewChangeQc) {
        self.guard.learn_view_end(&end);
        let rank = |end: &ViewChangeQc| (end.view, std::cmp::Reverse(end.highest_claim()));
        if Some(rank(&end)) > self.view_end.as_ref().map(rank) {
            self.view_end = Some(end);
        }
    }

    /// The held view change certificate, unless the highest QC takes a peer as far.
    pub(super) fn admission(&self) -> Option<&ViewChangeQc> {
        let by_qc = self
            .highest_round()
            .map_or(0, |round| self.rules.view_after_qc(round));
        self.view_end.as_ref().filter(|end| end.view >= by_qc)
    }
}
