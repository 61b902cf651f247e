//! An exhaustive check of the real voting and commit rules, within small bounds.
//!
//! There are three honest validators and one faulty, which votes for everything and claims nothing,
//! so any two honest signatures make a quorum. The model allows more than can happen: every
//! proposer proposes every block, and a validator may enter or leave any later view at will.
//!
//! Two reductions keep it small. A validator learns a QC only when it votes on it, since learning
//! more only raises its claims. And signatures are made in pairs: one that never joins a quorum only
//! binds its signer, and the others can be sorted by round, since each depends only on lower rounds.

use stateright::{Checker, HasDiscoveries, Model, Property};

use crate::cbft::rules::{Ballot, Rule, Rules, Standing, ViewEnd};

/// A block, as the set of rounds on its chain. `RIVAL` tells two blocks of round 0 apart.
type Chain = u16;
const GENESIS: Chain = 0;
const RIVAL: Chain = 1 << 15;

fn rounds(chain: Chain) -> Vec<u64> {
    (0..15).filter(|round| chain >> round & 1 == 1).collect()
}

fn round_of(chain: Chain) -> Option<u64> {
    (chain & !RIVAL).checked_ilog2().map(u64::from)
}

fn up_to(chain: Chain, round: u64) -> Chain {
    chain & (RIVAL | ((2 << round) - 1))
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct State {
    /// Sorted, since the validators are alike.
    validators: [Standing; 3],
    certified: Vec<Chain>,
    view_ends: Vec<ViewEnd>,
}

struct Cbft {
    rules: Rules,
    views: u64,
}

fn with<T: Ord + Copy>(sorted: &[T], item: T) -> Vec<T> {
    let (below, above) = sorted.split_at(sorted.partition_point(|other| *other < item));
    [below, &[item], above].concat()
}

impl Cbft {
    fn committed(&self, state: &State) -> Vec<Chain> {
        let chains = state.certified.iter().map(|chain| (*chain, rounds(*chain)));
        (chains.filter(|(_, rounds)| self.rules.commits(rounds)))
            .map(|(chain, rounds)| up_to(chain, rounds[rounds.len() - self.rules.commit_depth]))
            .collect()
    }

    /// Votes without learning the parent's QC if the rules let it, and with any certificate.
    fn vote(&self, state: &State, voter: Standing, parent: Chain, round: u64) -> Option<Standing> {
        let parent_round = round_of(parent);
        [false, true].into_iter().find_map(|parent_certified| {
            let mut standing = voter;
            if let Some(round) = parent_round.filter(|_| parent_certified) {
                self.rules.learn_qc(&mut standing, round);
            }
            standing.enter(self.rules.view_of(round));
            let ends = state.view_ends.iter().copied().map(Some).chain([None]);
            let mut ballots = ends.map(|view_end| Ballot {
                round,
                parent_round,
                parent_certified,
                view_end,
            });
            ballots
                .any(|ballot| self.rules.vote(&mut standing, &ballot))
                .then_some(standing)
        })
    }

    /// Every certificate that the first two validators can sign next.
    fn sign(&self, state: &State, [one, other, idle]: [Standing; 3], next: &mut Vec<State>) {
        for view in 0..self.views - 1 {
            let (mut one, mut other) = (one, other);
            if one.time_out(view) && other.time_out(view) {
                let end = ViewEnd {
                    view,
                    highest_claim: one.highest_qc.max(other.highest_qc),
                };
                let (certified, view_ends) = (state.certified.clone(), with(&state.view_ends, end));
                next.push(State {
                    validators: [one, other, idle],
                    certified,
                    view_ends,
                });
            }
        }
        for &parent in state.certified.iter().chain(&[GENESIS]) {
            for round in
                round_of(parent).map_or(0, |round| round + 1)..self.views * self.rules.slots
            {
                let Some(one) = self.vote(state, one, parent, round) else {
                    continue;
                };
                let Some(other) = self.vote(state, other, parent, round) else {
                    continue;
                };
                let blocks = [parent | 1 << round]
                    .into_iter()
                    .chain((round == 0).then_some(RIVAL | 1));
                for block in blocks.filter(|block| !state.certified.contains(block)) {
                    let (certified, view_ends) =
                        (with(&state.certified, block), state.view_ends.clone());
                    next.push(State {
                        validators: [one, other, idle],
                        certified,
                        view_ends,
                    });
                }
            }
        }
    }
}

impl Model for Cbft {
    type State = State;
    /// The state that it leads to.
    type Action = State;

    fn init_states(&self) -> Vec<State> {
        vec![State::default()]
    }

    fn actions(&self, state: &State, next: &mut Vec<State>) {
        let [a, b, c] = state.validators;
        for mut validators in [[a, b, c], [b, c, a], [c, a, b]] {
            self.sign(state, validators, next);
            // Entering a view without voting in it only takes options away, unless rule 2 is off.
            if self.rules.weakened == Some(Rule::CurrentView) && validators[0].enter(self.views - 1)
            {
                next.push(State {
                    validators,
                    ..state.clone()
                });
            }
        }
    }

    fn next_state(&self, _: &State, mut next: State) -> Option<State> {
        next.validators.sort_unstable();
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always("no fork", |model: &Self, state| {
                let committed = model.committed(state);
                let highest = committed.iter().max_by_key(|chain| round_of(**chain));
                highest.is_none_or(|highest| {
                    committed.iter().all(|chain| {
                        round_of(*chain).is_some_and(|round| up_to(*highest, round) == *chain)
                    })
                })
            }),
            Property::sometimes("a commit past an abandoned view", |model: &Self, state| {
                model.committed(state).iter().any(|chain| chain & 1 == 0)
            }),
        ]
    }
}

fn model(slots: u64, views: u64, commit_depth: usize, weakened: Option<Rule>) -> Cbft {
    Cbft {
        rules: Rules {
            slots,
            commit_depth,
            weakened,
        },
        views,
    }
}

#[test]
fn no_interleaving_forks() {
    for (slots, views, depth) in [(1, 6, 2), (1, 6, 3), (2, 4, 2), (2, 4, 3), (3, 4, 2)] {
        let checker = model(slots, views, depth, None)
            .checker()
            .spawn_dfs()
            .join();
        println!(
            "{slots} slots, {views} views, depth {depth}: {} states",
            checker.unique_state_count()
        );
        checker.assert_properties();
    }
}

#[test]
fn some_interleaving_forks_without_any_one_rule() {
    use Rule::*;
    for (rule, slots, views) in [
        (OncePerRound, 2, 1),
        (CurrentView, 2, 2),
        (NoVoteAfterViewChange, 2, 2),
        (ParentCertified, 2, 2),
        (ParentInPrecedingRound, 3, 2),
        (FirstSlotJustified, 2, 2),
        (ConsecutiveLink, 1, 4),
    ] {
        let checker = model(slots, views, 2, Some(rule))
            .checker()
            .finish_when(HasDiscoveries::AnyFailures);
        assert!(
            checker.spawn_bfs().join().discovery("no fork").is_some(),
            "no fork without {rule:?}"
        );
    }
}
