//! Forming a certificate: sum the votes, check the sum, and look at single votes only if need be.

use std::collections::{HashMap, HashSet};

use crate::arithmetic::Operand;
use crate::batch::{Claims, Context, Distinct, Hashes, Signers, Term, check_votes};
use crate::curve::{G1, G2, Point};
use crate::{Aggregation, Certificate, Committee, RejectedVote, SignerGroup, Verdict, VoteGroup};

pub fn aggregate(
    context: &Context,
    committee: &Committee,
    groups: &[VoteGroup],
    verify_each: bool,
) -> Aggregation {
    let mut tally = Tally::read(context, committee, groups);
    if !verify_each {
        tally.prove_repeated_signers();
        tally.reject_duplicates();
        // Whether keys that cancel stay in depends on which of their votes are valid.
        let keys = tally.group_keys();
        if !keys.iter().any(G1::is_infinity) {
            if !tally.has_quorum() {
                return tally.finish(None);
            }
            if let Some(sum) = tally.valid_sum(keys) {
                return tally.finish(Some(sum));
            }
        }
    }
    tally.prove(|_| true);
    tally.reject_duplicates();
    tally.reject_cancelling_groups();
    if !tally.has_quorum() {
        return tally.finish(None);
    }
    let sum = tally.sum();
    if sum.is_infinity() {
        // Valid votes cancel only if groups with one message have keys that sum to infinity.
        tally.reject(Verdict::MalformedKey, |_| true);
        return tally.finish(None);
    }
    tally.finish(Some(sum))
}

/// A vote by a member, whose signature is on the curve.
struct Ballot {
    group: usize,
    vote: usize,
    seat: usize,
    message: usize,
    signature: G2,
    proved: bool,
}

struct Tally<'a> {
    context: &'a Context,
    committee: &'a Committee,
    groups: &'a [VoteGroup],
    hashes: Hashes<'a>,
    /// The votes not rejected, in the order given.
    ballots: Vec<Ballot>,
    rejected: Vec<RejectedVote>,
}

fn rejection(group: usize, vote: usize, verdict: Verdict) -> RejectedVote {
    RejectedVote {
        group: group as u32,
        vote: vote as u32,
        verdict,
    }
}

impl<'a> Tally<'a> {
    fn read(context: &'a Context, committee: &'a Committee, groups: &'a [VoteGroup]) -> Self {
        let mut messages = Distinct::new();
        let (mut places, mut encodings, mut rejected) = (Vec::new(), Vec::new(), Vec::new());
        for (group, VoteGroup { message, votes }) in groups.iter().enumerate() {
            let mut position = None;
            for (vote, cast) in votes.iter().enumerate() {
                if cast.signer as usize >= committee.len() {
                    rejected.push(rejection(group, vote, Verdict::MalformedSigners));
                    continue;
                }
                let message = *position.get_or_insert_with(|| messages.position(&message[..]));
                places.push((group, vote, cast.signer as usize, message));
                encodings.push(&cast.signature[..]);
            }
        }
        let (hashes, signatures) = rayon::join(
            || Hashes::new(context, messages.values(), &committee.dst),
            || context.curve_points::<G2>(&encodings),
        );
        let mut ballots = Vec::with_capacity(places.len());
        for ((group, vote, seat, message), signature) in places.into_iter().zip(signatures) {
            match signature {
                Some(signature) => ballots.push(Ballot {
                    group,
                    vote,
                    seat,
                    message,
                    signature,
                    proved: false,
                }),
                None => rejected.push(rejection(group, vote, Verdict::MalformedSignature)),
            }
        }
        Self {
            context,
            committee,
            groups,
            hashes,
            ballots,
            rejected,
        }
    }

    /// Visits the ballots in order.
    fn reject(&mut self, verdict: Verdict, mut fails: impl FnMut(&mut Ballot) -> bool) {
        let failed = self.ballots.extract_if(.., |ballot| fails(ballot));
        self.rejected
            .extend(failed.map(|ballot| rejection(ballot.group, ballot.vote, verdict)));
    }

    /// Proves or rejects each chosen vote by itself.
    fn prove(&mut self, chosen: impl Fn(&Ballot) -> bool) {
        let due = |ballot: &Ballot| !ballot.proved && chosen(ballot);
        let due_ballots = self.ballots.iter().filter(|ballot| due(ballot));
        let (keys, signatures): (Vec<G1>, Vec<G2>) = due_ballots
            .map(|ballot| (self.committee.keys()[ballot.seat], ballot.signature))
            .unzip();
        let checked = if self.hashes.len() == 1 {
            check_votes(
                self.context,
                &keys,
                self.hashes.finished(&[0])[0],
                &signatures,
            )
        } else {
            self.context
                .in_subgroup(&signatures)
                .into_iter()
                .map(|inside| (inside, false))
                .collect()
        };
        let mut checked = checked.into_iter();
        self.reject(Verdict::MalformedSignature, |ballot| {
            due(ballot) && {
                let inside;
                (inside, ballot.proved) = checked.next().unwrap_or_default();
                !inside
            }
        });

        let mut claims = Claims::default();
        for ballot in self.ballots.iter().filter(|ballot| due(ballot)) {
            claims.push_single(
                ballot.signature,
                self.committee.keys()[ballot.seat],
                ballot.message,
            );
        }
        let mut holds = claims.judge(self.context, &self.hashes).into_iter();
        self.reject(Verdict::WrongSignature, |ballot| {
            due(ballot) && {
                ballot.proved = holds.next() == Some(true);
                !ballot.proved
            }
        });
    }

    /// Which of a signer's votes counts depends on which are valid.
    fn prove_repeated_signers(&mut self) {
        let mut votes = HashMap::<usize, usize>::new();
        self.ballots
            .iter()
            .for_each(|ballot| *votes.entry(ballot.seat).or_default() += 1);
        if votes.len() < self.ballots.len() {
            self.prove(|ballot| votes[&ballot.seat] > 1);
        }
    }

    fn reject_duplicates(&mut self) {
        let mut seen = HashSet::new();
        self.reject(Verdict::DuplicateSigner, |ballot| !seen.insert(ballot.seat));
    }

    fn reject_cancelling_groups(&mut self) {
        let keyed = self.occupied_groups().zip(self.group_keys());
        let cancelling: HashSet<usize> = keyed
            .filter(|(_, key)| key.is_infinity())
            .map(|(ballots, _)| ballots[0].group)
            .collect();
        self.reject(Verdict::MalformedKey, |ballot| {
            cancelling.contains(&ballot.group)
        });
    }

    fn has_quorum(&self) -> bool {
        self.committee
            .is_quorum(self.ballots.iter().map(|ballot| ballot.seat))
    }

    fn occupied_groups(&self) -> impl Iterator<Item = &[Ballot]> {
        self.ballots.chunk_by(|a, b| a.group == b.group)
    }

    fn bitmap(&self, ballots: &[Ballot]) -> Vec<u8> {
        Signers::encode(
            ballots.iter().map(|ballot| ballot.seat),
            self.committee.len(),
        )
    }

    fn group_keys(&self) -> Vec<G1> {
        let groups: Vec<&[Ballot]> = self.occupied_groups().collect();
        if let [only] = groups[..] {
            let bitmap = self.bitmap(only);
            let signers = Signers::new(&bitmap, self.committee.len());
            return self.committee.group_keys(self.context, signers.as_slice());
        }
        self.context
            .sums(self.committee.keys(), &groups, 1, |lists, ballots| {
                lists.push(ballots.iter().map(|ballot| Operand::plus(ballot.seat)));
            })
    }

    fn sum(&self) -> G2 {
        self.context.total(
            &self
                .ballots
                .iter()
                .map(|ballot| ballot.signature)
                .collect::<Vec<_>>(),
        )
    }

    /// The sum of the votes, if it makes a valid certificate.
    fn valid_sum(&self, keys: Vec<G1>) -> Option<G2> {
        let sum = self.sum();
        if sum.is_infinity() {
            return None;
        }
        let terms = self.occupied_groups().zip(keys);
        let mut claims = Claims::default();
        claims.push(
            sum,
            terms.map(|(ballots, key)| Term {
                key,
                message: ballots[0].message,
                signers: None,
            }),
        );
        // The pairing's result means nothing outside the subgroup, and is then not used.
        let (holds, inside) = rayon::join(
            || claims.judge(self.context, &self.hashes),
            || sum.in_subgroup(),
        );
        (inside && holds == [true]).then_some(sum)
    }

    fn finish(mut self, sum: Option<G2>) -> Aggregation {
        let group = |ballots: &[Ballot]| SignerGroup {
            message: self.groups[ballots[0].group].message.clone(),
            signers: self.bitmap(ballots).into(),
        };
        let certificate = sum.map(|sum| Certificate {
            groups: self.occupied_groups().map(group).collect(),
            signature: sum.compress().into(),
        });
        self.rejected
            .sort_unstable_by_key(|rejected| (rejected.group, rejected.vote));
        Aggregation {
            certificate,
            rejected: self.rejected,
        }
    }
}
