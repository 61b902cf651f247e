//! The rules that safety rests on, as predicates over rounds alone.
//!
//! Nothing else in the crate decides whether to vote or commit, so the model checker, which runs
//! this file, checks what the node runs. A round of `None` is the epoch's genesis, at round −1.

/// A rule that tests can switch off, to show that they would notice its loss.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rule {
    OncePerRound,
    CurrentView,
    NoVoteAfterViewChange,
    ParentCertified,
    ParentInPrecedingRound,
    FirstSlotJustified,
    ConsecutiveLink,
}

/// What a validator must remember in order to vote safely.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Standing {
    pub view: u64,
    /// Whether it has signed a view change for `view`.
    pub timed_out: bool,
    pub last_voted: Option<u64>,
    pub highest_qc: Option<u64>,
}

/// A verified view change certificate, as far as the rules care.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ViewEnd {
    pub view: u64,
    pub highest_claim: Option<u64>,
}

/// An executed block from its view's proposer, and what the validator holds that backs it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ballot {
    pub round: u64,
    pub parent_round: Option<u64>,
    pub parent_certified: bool,
    pub view_end: Option<ViewEnd>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Rules {
    pub slots: u64,
    pub commit_depth: usize,
    #[cfg(test)]
    pub weakened: Option<Rule>,
}

pub(crate) fn consecutive(parent_round: Option<u64>, round: u64) -> bool {
    parent_round == round.checked_sub(1)
}

impl Standing {
    /// Moves up to `view`, and says whether that was a move.
    pub(crate) fn enter(&mut self, view: u64) -> bool {
        let moves = view > self.view;
        if moves {
            (self.view, self.timed_out) = (view, false);
        }
        moves
    }

    /// Leaves `view`, unless it or a later one was left or passed. The claim is `highest_qc`.
    pub(crate) fn time_out(&mut self, view: u64) -> bool {
        self.enter(view);
        let leaves = view == self.view && !self.timed_out;
        self.timed_out |= leaves;
        leaves
    }
}

impl Rules {
    pub(crate) fn view_of(&self, round: u64) -> u64 {
        round / self.slots
    }

    pub(crate) fn first_round(&self, view: u64) -> u64 {
        view.saturating_mul(self.slots)
    }

    pub(crate) fn is_first_slot(&self, round: u64) -> bool {
        round.is_multiple_of(self.slots)
    }

    /// A QC moves its holder up to its view, and a last slot's QC to the next.
    pub(crate) fn view_after_qc(&self, round: u64) -> u64 {
        self.view_of(round.saturating_add(1))
    }

    /// Counts a verified QC.
    pub(crate) fn learn_qc(&self, standing: &mut Standing, round: u64) {
        standing.highest_qc = standing.highest_qc.max(Some(round));
        standing.enter(self.view_after_qc(round));
    }

    /// The first of rules 1 to 6 that forbids this vote.
    pub(crate) fn objection(&self, standing: &Standing, ballot: &Ballot) -> Option<Rule> {
        let follows = consecutive(ballot.parent_round, ballot.round);
        let first_slot = self.is_first_slot(ballot.round);
        let parent_counted = ballot.parent_certified && standing.highest_qc >= ballot.parent_round;
        [
            (Rule::OncePerRound, Some(ballot.round) > standing.last_voted),
            (
                Rule::CurrentView,
                self.view_of(ballot.round) == standing.view,
            ),
            (Rule::NoVoteAfterViewChange, !standing.timed_out),
            (Rule::ParentCertified, parent_counted),
            (Rule::ParentInPrecedingRound, first_slot || follows),
            (
                Rule::FirstSlotJustified,
                !first_slot || follows || self.skip_is_justified(ballot),
            ),
        ]
        .into_iter()
        .find(|&(rule, holds)| !holds && self.enforces(rule))
        .map(|(rule, _)| rule)
    }

    /// Votes if the rules allow it.
    pub(crate) fn vote(&self, standing: &mut Standing, ballot: &Ballot) -> bool {
        let allowed = self.objection(standing, ballot).is_none();
        if allowed {
            standing.last_voted = Some(ballot.round);
        }
        allowed
    }

    /// Rule 6: a quorum left exactly the preceding view, and none of it held a QC above the parent.
    fn skip_is_justified(&self, ballot: &Ballot) -> bool {
        ballot.parent_round < Some(ballot.round)
            && ballot.view_end.is_some_and(|end| {
                Some(end.view) == self.view_of(ballot.round).checked_sub(1)
                    && end.highest_claim <= ballot.parent_round
            })
    }

    /// Rule 8: whether a chain of certified blocks with these rounds, oldest first, commits the
    /// block that is `commit_depth` from its end.
    pub(crate) fn commits(&self, rounds: &[u64]) -> bool {
        rounds
            .len()
            .checked_sub(self.commit_depth)
            .is_some_and(|start| {
                let mut links = rounds[start..].windows(2);
                links.any(|link| consecutive(Some(link[0]), link[1]))
                    || !self.enforces(Rule::ConsecutiveLink)
            })
    }

    #[cfg(not(test))]
    fn enforces(&self, _: Rule) -> bool {
        true
    }

    #[cfg(test)]
    fn enforces(&self, rule: Rule) -> bool {
        self.weakened != Some(rule)
    }
}
