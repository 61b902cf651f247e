//! The call that forms a certificate, and the checks on what comes back.

use std::collections::HashSet;

use quorate_kernels::{Aggregation, RejectedVote, SignerGroup, Verdict, VoteGroup};
use quorate_proto::aggsvc::v1 as wire;
use tonic::Status;

use super::{
    CommitteeHandle,
    call::{Audit, Call, Stub, VerifyCertificates, nonsense},
};
use crate::{
    convert::{Wire, verdict_from_wire},
    engine::{
        Engine, Refusal,
        cost::{self, Cost},
    },
};

pub(super) struct Aggregate<'a> {
    pub(super) committee: &'a CommitteeHandle,
    pub(super) groups: Vec<VoteGroup>,
    pub(super) verify_each: bool,
}

impl Aggregate<'_> {
    /// Callers index by the rejections and trust the certificate's messages, so both must match
    /// the request. This costs no arithmetic, and is done with or without an audit.
    fn fits(&self, reply: &Aggregation) -> bool {
        let names_a_vote = |rejected: &RejectedVote| {
            let group = self.groups.get(rejected.group as usize);
            rejected.verdict != Verdict::Valid
                && group.is_some_and(|group| (rejected.vote as usize) < group.votes.len())
        };
        reply.rejected.iter().all(names_a_vote)
            && reply.certificate.as_ref().is_none_or(|certificate| {
                self.signer_groups(&positions(&reply.rejected))
                    .is_some_and(|groups| groups == certificate.groups)
            })
    }

    /// The groups of a certificate that holds every vote but the rejected, if there can be one.
    fn signer_groups(&self, rejected: &HashSet<(u32, u32)>) -> Option<Vec<SignerGroup>> {
        let members = self.committee.spec().members.len();
        let mut groups = Vec::new();
        for (group_index, group) in (0..).zip(&self.groups) {
            let mut signers = Vec::new();
            for (_, vote) in (0..)
                .zip(&group.votes)
                .filter(|(index, _)| !rejected.contains(&(group_index, *index)))
            {
                let seat = Some(vote.signer as usize).filter(|&seat| seat < members)?;
                signers.resize(members.div_ceil(8), 0u8);
                signers[seat / 8] |= 1 << (seat % 8);
            }
            if !signers.is_empty() {
                groups.push(SignerGroup {
                    message: group.message.clone(),
                    signers: signers.into(),
                });
            }
        }
        Some(groups)
    }

    async fn run(&self, engine: &Engine, verify_each: bool) -> Result<Aggregation, Refusal> {
        let committee = engine.resolve(self.committee.for_engine()).await?;
        engine
            .aggregate(committee, self.groups.clone(), verify_each)
            .await
    }

    /// Whether no honest sidecar could have sent `reply`, given the result of checking every vote.
    fn contradicts(&self, reply: &Aggregation, strict: &Aggregation) -> bool {
        let bad = positions(&strict.rejected);
        let withheld = reply.certificate.is_none() && strict.certificate.is_some();
        if self.verify_each {
            return withheld || positions(&reply.rejected) != bad;
        }
        // Bad votes whose errors cancel may be kept. That can honestly make a good vote a
        // duplicate, or change which keys sum to infinity.
        let excusable = |verdict| {
            !bad.is_empty() && matches!(verdict, Verdict::DuplicateSigner | Verdict::MalformedKey)
        };
        let mut good_but_rejected = reply
            .rejected
            .iter()
            .filter(|vote| !bad.contains(&(vote.group, vote.vote)))
            .peekable();
        match good_but_rejected.peek() {
            None => withheld,
            Some(_) => good_but_rejected.any(|vote| !excusable(vote.verdict)),
        }
    }
}

fn positions(rejected: &[RejectedVote]) -> HashSet<(u32, u32)> {
    rejected
        .iter()
        .map(|vote| (vote.group, vote.vote))
        .collect()
}

impl Call for Aggregate<'_> {
    type Reply = Aggregation;

    fn cost(&self) -> Cost {
        cost::of_votes(&self.groups, self.verify_each)
    }

    fn setup_cost(&self) -> Cost {
        cost::of_committee(self.committee.spec())
    }

    async fn remote(&self, stub: Stub) -> Result<Aggregation, Status> {
        let call = |committee| {
            let request = wire::AggregateRequest {
                committee,
                groups: self.groups.clone().into_wire(),
                verify_each: self.verify_each,
            };
            let mut stub = stub.clone();
            async move { stub.aggregate(request).await }
        };
        let reply = self.committee.send(call).await?;
        let rejected = reply.rejected.into_iter().map(
            |wire::RejectedVote {
                 group,
                 vote,
                 verdict,
             }| {
                Some(RejectedVote {
                    group,
                    vote,
                    verdict: verdict_from_wire(verdict)?,
                })
            },
        );
        let rejected = rejected
            .collect::<Option<_>>()
            .ok_or_else(|| nonsense("has an unknown verdict"))?;
        let mut aggregation = Aggregation::default();
        aggregation.certificate = Wire::from_wire(reply.certificate);
        aggregation.rejected = rejected;
        if self.fits(&aggregation) {
            Ok(aggregation)
        } else {
            Err(nonsense("does not match the votes that were sent"))
        }
    }

    async fn local(&self, engine: &Engine) -> Result<Aggregation, Refusal> {
        self.run(engine, self.verify_each).await
    }

    async fn audit(
        &self,
        engine: &Engine,
        reply: Aggregation,
    ) -> Result<Audit<Aggregation>, Refusal> {
        if let Some(certificate) = &reply.certificate {
            let check = VerifyCertificates {
                committee: self.committee,
                certificates: vec![certificate.clone()],
            };
            if check.local(engine).await? != [Verdict::Valid] {
                return Ok(Audit::Lied(self.local(engine).await?));
            }
            // The usual case costs one pairing check: nothing else was claimed.
            if reply.rejected.is_empty() && !self.verify_each {
                return Ok(Audit::Honest(reply));
            }
        }
        let strict = self.run(engine, true).await?;
        Ok(if self.contradicts(&reply, &strict) {
            Audit::Lied(strict)
        } else {
            Audit::Honest(strict)
        })
    }
}
