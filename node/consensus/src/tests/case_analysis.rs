//! The cases of the published CBFT's "Case Analysis", with its misprints corrected.
//!
//! There are four nodes and two slots a view. A block is named by its proposer and height. In a
//! table, `*` marks a block whose QC the node holds, and `lock` the parent of its highest QC's block.
//! A faulty node has no column: its state is whatever it likes.

use super::stage::{A, ALL, B, C, D, Setup, Stage};
use crate::{Block, Fetch, Message, Offence};

struct Case {
    stage: Stage,
    names: Vec<(&'static str, Block)>,
}

impl Case {
    /// Everyone holds the QC of D7, the last slot of view 3, and A has proposed A8 and A9.
    fn start(faulty: &'static [usize]) -> Self {
        let mut stage = Stage::new(Setup {
            faulty,
            ..Setup::default()
        });
        stage.certify(0);
        stage.change_view(0, ALL);
        (2..8).for_each(|round| drop(stage.certify(round)));
        let mut case = Self {
            stage,
            names: Vec::new(),
        };
        case.name("D7", 7);
        case.assert_table(&ALL.iter().map(|node| (*node, "D7*")).collect::<Vec<_>>());
        case.name("A8", 8);
        case.name("A9", 9);
        case
    }

    fn name(&mut self, name: &'static str, round: u64) -> Block {
        self.call(name, self.stage.proposed(round))
    }

    fn call(&mut self, name: &'static str, block: Block) -> Block {
        let expected = format!(
            "{}{}",
            char::from(b'A' + block.header().proposer as u8),
            block.height()
        );
        assert_eq!(name.split([':', '\'']).next(), Some(&*expected));
        self.names.push((name, block.clone()));
        block
    }

    fn block(&self, name: &str) -> Block {
        self.names
            .iter()
            .find(|(known, _)| *known == name)
            .expect("a named block")
            .1
            .clone()
    }

    /// Asks the node for the block, as a peer would: `None` if it lacks it, else whether it has the QC.
    fn holds(&mut self, node: usize, block: &Block) -> Option<bool> {
        let before = self.stage.sent.len();
        let fetch = Fetch {
            round: block.header().round,
            block: block.hash(),
            above_height: u64::MAX,
        };
        self.stage
            .tell((node + 1) % 4, &[node], Message::Fetch(fetch));
        self.stage
            .in_flight
            .retain(|at| !matches!(at.message, Message::Fetched(_)));
        self.stage.sent[before..]
            .iter()
            .find_map(|(_, message)| match message {
                Message::Fetched(blocks) => Some(blocks[0].qc.is_some()),
                _ => None,
            })
    }

    fn column(&mut self, node: usize) -> String {
        let mut held = Vec::new();
        for (name, block) in self.names.clone() {
            held.extend(
                self.holds(node, &block)
                    .map(|certified| (name, block, certified)),
            );
        }
        let highest = held
            .iter()
            .filter(|at| at.2)
            .map(|at| at.1.header())
            .max_by_key(|header| header.round);
        let (locked, locked_height) = highest
            .map(|header| (header.parent, header.height - 1))
            .unwrap();
        assert_eq!(self.stage.status(node).locked_height, locked_height);
        held.sort_by_key(|(_, block, _)| block.height());
        let commits = self.stage.nodes[node]
            .commits
            .iter()
            .flat_map(|(blocks, _)| blocks);
        let cells = held.iter().map(|(name, block, certified)| {
            let committed = commits.clone().any(|at| at.block == *block);
            let state = if committed {
                "commit"
            } else if block.hash() == locked {
                "lock"
            } else {
                ""
            };
            format!("{name}{}{state}", if *certified { "*" } else { "" })
        });
        cells.collect::<Vec<_>>().join(" ")
    }

    #[track_caller]
    fn assert_table(&mut self, columns: &[(usize, &str)]) {
        for (node, expected) in columns {
            assert_eq!(self.column(*node), *expected, "node {node}");
        }
    }

    #[track_caller]
    fn assert_all(&mut self, nodes: &[usize], expected: &str) {
        nodes
            .iter()
            .for_each(|node| self.assert_table(&[(*node, expected)]));
    }

    /// What each node's view change claims, or "nil" if it sent none.
    #[track_caller]
    fn assert_claims(&self, view: u64, expected: [&str; 4]) {
        let claims = [A, B, C, D].map(|node| {
            let qc = self
                .stage
                .view_change(node, view)
                .and_then(|change| change.highest_qc.as_ref());
            qc.map_or("nil", |qc| {
                self.names
                    .iter()
                    .find(|at| at.1.hash() == qc.block)
                    .unwrap()
                    .0
            })
        });
        assert_eq!(claims, expected);
    }

    #[track_caller]
    fn assert_builds_on(&self, round: u64, parent: &str) {
        assert_eq!(
            self.stage.proposed(round).header().parent,
            self.block(parent).hash()
        );
    }

    fn show(&mut self, names: &[&str], to: &[usize]) {
        names
            .iter()
            .for_each(|name| self.stage.show(&self.block(name), to));
    }

    fn deliver_votes(&mut self, name: &str, to: &[usize]) {
        self.stage.deliver_votes(&self.block(name), to);
    }

    fn voters(&self, name: &str) -> Vec<usize> {
        self.stage.voters(&self.block(name))
    }

    /// A faulty node's vote, and then everyone else's.
    fn certify_with(&mut self, faulty: usize, name: &str, to: &[usize]) {
        let vote = self.stage.forge(faulty).vote(&self.block(name));
        self.stage.tell(faulty, to, Message::Vote(vote));
        self.deliver_votes(name, to);
    }

    /// Only A gets the QC of A9, and D misses that of A8. The other three time out.
    fn uneven_view(faulty: &'static [usize]) -> Self {
        let mut case = Self::start(faulty);
        case.show(&["A8", "A9"], ALL);
        case.deliver_votes("A8", &[A, B, C]);
        case.deliver_votes("A9", &[A]);
        case.assert_table(&[(A, "D7*commit A8*lock A9*"), (D, "D7* A8 A9")]);
        case.assert_all(&[B, C], "D7*lock A8* A9");
        case.stage.expire(&[B, C, D]);
        case.assert_claims(4, ["nil", "A8", "A8", "D7"]);
        case
    }

    /// Case B-1: B gets the view changes first, and builds on A8.
    fn b1() -> Self {
        let mut case = Self::uneven_view(&[]);
        case.stage.deliver_view_changes(4, &[C, D], &[B]);
        case.name("B9", 10);
        case.name("B10", 11);
        case.show(&["B9", "B10"], ALL);
        assert_eq!(case.voters("B9"), ALL);
        case.assert_table(&[(A, "D7*commit A8*lock A9* B9 B10")]);
        case.assert_all(&[B, C, D], "D7*lock A8* A9 B9 B10");
        case
    }

    /// After B-1, B9 gets no QC and everyone times out.
    fn turn_of_c() -> Self {
        let mut case = Self::b1();
        assert_eq!(
            [A, B, C, D].map(|node| case.stage.status(node).certified_height),
            [9, 8, 8, 8]
        );
        case.stage.expire(ALL);
        case.assert_claims(5, ["A9", "A8", "A8", "A8"]);
        case
    }

    /// A is faulty, and makes A8' beside A8. Each node sees its `first` one first.
    fn double_production(first: &[(usize, &str)]) -> Self {
        let mut case = Self::start(&[A]);
        case.stage.crash(A);
        case.stage.in_flight.retain(|at| at.from != A);
        case.stage.sent.retain(|(from, _)| *from != A);
        let [rival] = case.stage.branch(A, 8, Some(&case.block("D7")), b"rival");
        case.call("A8'", rival);
        for (node, first) in first {
            for name in [first, "A8", "A8'", "A9"] {
                case.stage.offer(&case.block(name), &[*node], None);
            }
            case.assert_table(&[(*node, "D7* A8 A8' A9")]);
            let evidence = &case.stage.nodes[*node].evidence;
            assert_eq!(
                Vec::from_iter(evidence.iter().map(|at| at.offence())),
                [Offence::DoubleProposal]
            );
        }
        case
    }

    /// B and D vote for different blocks while C is down, and time out.
    fn split_vote() -> Self {
        let mut case = Self::double_production(&[(B, "A8"), (D, "A8'")]);
        case.assert_table(&[(C, "D7*")]);
        case.stage.crash(C);
        assert_eq!([case.voters("A8"), case.voters("A8'")], [[B], [D]]);
        case.stage.change_view(4, &[B, D]);
        case.assert_claims(4, ["nil", "D7", "nil", "D7"]);
        case
    }

    /// B is faulty, and builds on both A8 and A9. The `listeners` see the `first` branch first.
    fn two_branches(first: &str, listeners: &[usize]) -> Self {
        let mut case = Self::uneven_view(&[B]);
        case.stage.crash(B);
        let view_end = case.stage.lowest_view_end(4, [C, D], B);
        let [b9, b10] = case.stage.branch(B, 10, Some(&case.block("A8")), b"");
        case.call("B9:A8", b9);
        case.call("B10:A8", b10);
        let [b10, b11] = case.stage.branch(B, 10, Some(&case.block("A9")), b"");
        case.call("B10:A9", b10);
        case.call("B11:A9", b11);
        for name in [first, "B9:A8", "B10:A9", "B10:A8", "B11:A9"] {
            case.stage.offer(
                &case.block(name),
                listeners,
                (name == "B9:A8").then(|| view_end.clone()),
            );
        }
        case.stage.let_fetch(listeners);
        case.assert_all(
            listeners,
            "D7*commit A8*lock A9* B9:A8 B10:A8 B10:A9 B11:A9",
        );
        case
    }

    /// Neither branch is certified, since D is down. A and C time out.
    fn no_branch_certified() -> Self {
        let mut case = Self::two_branches("B9:A8", &[A, C]);
        case.stage.crash(D);
        case.stage.in_flight.clear();
        case.stage.change_view(5, &[A, C]);
        case
    }

    /// The view stays as it is until `absent` is back.
    fn assert_waits_for(&mut self, absent: usize, waiting: &[usize], view: u64) {
        (0..5).for_each(|_| self.stage.change_view(view, waiting));
        assert!(
            waiting
                .iter()
                .all(|node| self.stage.status(*node).view == view)
        );
        self.stage.start(absent);
        self.stage.assert_safe_and_live();
    }
}

#[test]
fn b1_the_view_changes_reach_b_first() {
    Case::b1().stage.assert_safe_and_live();
}

#[test]
fn b2_the_last_qc_reaches_b_first() {
    let mut case = Case::uneven_view(&[]);
    case.deliver_votes("A9", &[B]);
    case.name("B10", 10);
    case.name("B11", 11);
    case.show(&["B10", "B11"], ALL);
    assert_eq!(case.voters("B10"), ALL);
    case.stage.let_fetch(&[D]);
    case.assert_all(ALL, "D7*commit A8*lock A9* B10 B11");
    case.stage.assert_safe_and_live();
}

#[test]
fn c1_c_hears_only_claims_of_a8() {
    let mut case = Case::turn_of_c();
    case.stage.deliver_view_changes(5, &[B, D], &[C]);
    case.name("C9", 12);
    case.name("C10", 13);
    case.show(&["C9", "C10"], ALL);
    assert_eq!(case.voters("C9"), ALL);
    case.assert_table(&[(A, "D7*commit A8*lock A9* B9 C9 B10 C10")]);
    case.assert_all(&[B, C, D], "D7*lock A8* A9 B9 C9 B10 C10");

    case.deliver_votes("C9", ALL);
    case.assert_table(&[(A, "D7*commit A8*lock A9* B9 C9* B10 C10")]);
    case.assert_all(&[B, C, D], "D7*commit A8*lock A9 B9 C9* B10 C10");
    case.stage.assert_safe_and_live();
}

#[test]
fn c2_c_hears_the_claim_of_a9() {
    let mut case = Case::turn_of_c();
    case.stage.deliver_view_changes(5, &[A, B], &[C]);
    case.name("C10", 12);
    case.name("C11", 13);
    case.show(&["C10"], &[A, B]);
    case.show(&["C11"], ALL);
    assert_eq!(case.voters("C10"), [A, B, C]);
    case.assert_all(&[A, B, C], "D7*commit A8*lock A9* B9 B10 C10 C11");
    case.assert_table(&[(D, "D7*lock A8* A9 B9 B10 C11")]);

    case.deliver_votes("C10", &[A, B, C]);
    case.assert_all(&[A, B, C], "D7*commit A8*commit A9*lock B9 B10 C10* C11");
    case.assert_table(&[(D, "D7*lock A8* A9 B9 B10 C11")]);
    case.stage.assert_safe_and_live();
}

#[test]
fn either_of_two_blocks_in_a_round_may_be_certified_and_extended() {
    for (winner, column) in [("A8", "D7*lock A8* A8' A9"), ("A8'", "D7*lock A8 A8'* A9")] {
        let mut case = Case::double_production(&[(B, winner), (C, winner), (D, winner)]);
        case.deliver_votes(winner, &[B, C, D]);
        case.assert_all(&[B, C, D], column);
        case.stage.change_view(4, &[B, C, D]);
        case.assert_builds_on(10, winner);
        case.stage.assert_safe_and_live();
    }
}

#[test]
fn after_a_split_vote_the_view_waits_for_a_quorum() {
    Case::split_vote().assert_waits_for(C, &[B, D], 4);
}

#[test]
fn after_a_split_vote_the_double_proposers_view_change_counts() {
    let mut case = Case::split_vote();
    let change = case
        .stage
        .forge(A)
        .view_change(4, case.stage.qc(&case.block("D7")));
    case.stage.tell(A, &[B, D], Message::ViewChange(change));
    case.assert_claims(4, ["D7", "D7", "nil", "D7"]);
    case.assert_builds_on(10, "D7");
}

/// The published protocol lets C extend A9 here too. Blocks rank by round, so it may not.
#[test]
fn the_lower_of_two_branches_is_certified() {
    let mut case = Case::two_branches("B9:A8", &[A, C, D]);
    case.deliver_votes("B9:A8", &[A, C, D]);
    case.assert_all(
        &[A, C, D],
        "D7*commit A8*lock A9* B9:A8* B10:A8 B10:A9 B11:A9",
    );
    case.stage.change_view(5, &[A, C, D]);
    case.assert_builds_on(12, "B9:A8");
    case.stage.assert_safe_and_live();
}

#[test]
fn the_higher_of_two_branches_is_certified() {
    let mut case = Case::two_branches("B10:A9", &[A, C, D]);
    case.certify_with(B, "B10:A9", &[A, C, D]);
    case.assert_all(
        &[A, C, D],
        "D7*commit A8*commit A9*lock B9:A8 B10:A8 B10:A9* B11:A9",
    );
    case.stage.change_view(5, &[A, C, D]);
    case.assert_builds_on(12, "B10:A9");
    case.stage.assert_safe_and_live();
}

#[test]
fn neither_branch_is_certified_and_the_faulty_node_changes_view() {
    let mut case = Case::no_branch_certified();
    let change = case
        .stage
        .forge(B)
        .view_change(5, case.stage.qc(&case.block("A8")));
    case.stage.tell(B, &[A, C], Message::ViewChange(change));
    case.assert_claims(5, ["A9", "A8", "A9", "nil"]);
    case.assert_builds_on(12, "A9");
}

#[test]
fn neither_branch_is_certified_and_the_faulty_node_is_silent() {
    let mut case = Case::no_branch_certified();
    case.assert_claims(5, ["A9", "nil", "A9", "nil"]);
    case.assert_waits_for(D, &[A, C], 5);
}

/// Trace A2. Counting votes by height, as published, certifies both B9:A8 and B10:A9.
#[test]
fn two_blocks_of_one_round_at_different_heights_are_not_both_certified() {
    for first in ["B9:A8", "B10:A9"] {
        let mut case = Case::two_branches(first, &[A, C, D]);
        let certified = ["B9:A8", "B10:A9"].map(|name| case.stage.qc(&case.block(name)).is_some());
        assert_eq!(certified, [first == "B9:A8", first == "B10:A9"]);
        case.stage.assert_safe_and_live();
    }
}
