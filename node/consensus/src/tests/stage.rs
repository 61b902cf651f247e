//! A cluster that a test moves by hand. A node's own work is instant, no message arrives until the
//! test delivers it, and no clock moves until the test moves it.

use std::collections::VecDeque;
use std::time::Duration;

use crate::cbft::rules::Rule;
use crate::sim::chain::Chain;
use crate::sim::crypto::{Crypto, StandIn};
use crate::sim::oracle::Oracle;
use crate::sim::process::{Effect, Process};
use crate::{Block, Config, Core, Hash, Input, Message, Protocol, RequestId, Status, ViewChange};

pub(super) const A: usize = 0;
pub(super) const B: usize = 1;
pub(super) const C: usize = 2;
pub(super) const D: usize = 3;
pub(super) const ALL: &[usize] = &[A, B, C, D];

/// What every clock shows at first.
pub(super) const START: Duration = Duration::from_secs(1_000);

pub(super) struct Setup {
    pub protocol: Protocol,
    pub published: bool,
    pub block_interval: Duration,
    pub validators: usize,
    pub candidates: usize,
    pub slots: u64,
    pub commit_depth: u8,
    pub epoch_length: Option<u64>,
    /// Keys that the test may sign anything with.
    pub faulty: &'static [usize],
    pub weakened: Option<Rule>,
    pub crypto: Box<dyn Crypto>,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            protocol: Protocol::Cbft,
            published: false,
            block_interval: Duration::ZERO,
            validators: 4,
            candidates: 0,
            slots: 2,
            commit_depth: 3,
            epoch_length: None,
            faulty: &[],
            weakened: None,
            crypto: Box::new(StandIn),
        }
    }
}

#[derive(Clone)]
pub(super) struct Envelope {
    pub from: usize,
    pub to: usize,
    pub message: Message,
}

pub(super) struct Stage {
    pub chain: Chain,
    pub oracle: Oracle,
    pub nodes: Vec<Process>,
    clocks: Vec<Duration>,
    pub in_flight: VecDeque<Envelope>,
    /// Every message ever sent, with its sender.
    pub sent: Vec<(usize, Message)>,
    /// Nodes whose sidecar does not answer, and the answers that they are owed.
    pub sidecar_paused: Vec<usize>,
    pub unanswered: Vec<(usize, RequestId, Input)>,
    /// Nodes whose writes do not finish.
    pub disk_paused: Vec<usize>,
    /// Each node that has asked for a download, with the peer that it named.
    pub behind: Vec<(usize, usize)>,
}

impl Stage {
    pub(super) fn new(setup: Setup) -> Self {
        let mut config = Config::new(Hash::of(b"stage"));
        (config.slots, config.commit_depth) = (setup.slots, setup.commit_depth);
        (config.block_interval, config.weakened) = (setup.block_interval, setup.weakened);
        (config.protocol, config.published) = (setup.protocol, setup.published);
        if setup.protocol != Protocol::Cbft {
            config.genesis_time = START;
        }
        let chain = Chain::new(
            config,
            setup.crypto,
            setup.validators,
            setup.candidates,
            setup.epoch_length,
        );
        let size = chain.population.len();
        let mut stage = Self {
            oracle: Oracle::new(&chain, setup.faulty),
            chain,
            nodes: (0..size).map(|key| Process::new(key, key)).collect(),
            clocks: vec![START; size],
            in_flight: VecDeque::new(),
            sent: Vec::new(),
            sidecar_paused: Vec::new(),
            unanswered: Vec::new(),
            disk_paused: Vec::new(),
            behind: Vec::new(),
        };
        (0..size).for_each(|node| stage.start(node));
        stage
    }

    /// Four validators, of which `faulty` are down and played by the test.
    pub(super) fn with_puppets(faulty: &'static [usize], setup: Setup) -> Self {
        let mut stage = Self::new(Setup { faulty, ..setup });
        faulty.iter().for_each(|node| stage.crash(*node));
        stage
            .in_flight
            .retain(|envelope| !faulty.contains(&envelope.from));
        stage.sent.retain(|(from, _)| !faulty.contains(from));
        stage
    }

    pub(super) fn start(&mut self, node: usize) {
        self.nodes[node].start(&self.chain, self.clocks[node]);
        self.feed(node, Input::Tick);
    }

    pub(super) fn crash(&mut self, node: usize) {
        self.nodes[node].crash(0);
    }

    pub(super) fn core(&self, node: usize) -> &Core {
        self.nodes[node].core.as_ref().expect("the node is up")
    }

    pub(super) fn status(&self, node: usize) -> Status {
        self.core(node).status()
    }

    pub(super) fn feed(&mut self, node: usize, input: Input) {
        let mut inputs = VecDeque::from([input]);
        while let Some(core) = &mut self.nodes[node].core
            && let Some(input) = inputs
                .pop_front()
                .or((core.deadline() <= self.clocks[node]).then_some(Input::Tick))
        {
            for action in core.handle(self.clocks[node], input) {
                let process = &mut self.nodes[node];
                match process.perform(&self.chain, &mut self.oracle, action) {
                    Effect::Send(audience, message) => {
                        let peers = self.chain.population.iter().enumerate();
                        for (to, _) in peers
                            .filter(|(to, peer)| *to != node && audience.includes(&peer.identity))
                        {
                            self.in_flight.push_back(Envelope {
                                from: node,
                                to,
                                message: message.clone(),
                            });
                        }
                        self.sent.push((node, message));
                    }
                    Effect::Sidecar(id, answer) if self.sidecar_paused.contains(&node) => {
                        self.unanswered.push((node, id, answer));
                    }
                    Effect::Sidecar(_, answer)
                    | Effect::Application(answer)
                    | Effect::Local(answer) => {
                        inputs.push_back(answer);
                    }
                    Effect::Write if self.disk_paused.contains(&node) => {}
                    Effect::Write => inputs.push_back(process.finish_write()),
                    Effect::Commit(height) => inputs.push_back(process.finish_commits(height)),
                    Effect::Behind(peer) => self.behind.push((node, peer)),
                    Effect::None => {}
                }
            }
        }
    }

    /// Hands a message straight to each of `to`.
    pub(super) fn tell(&mut self, from: usize, to: &[usize], message: Message) {
        if self.oracle.faulty[from] {
            self.oracle.see_message(&self.chain, from, &message);
            self.sent.push((from, message.clone()));
        }
        let from = self.chain.population[from].identity;
        to.iter().for_each(|node| {
            self.feed(
                *node,
                Input::Message {
                    from,
                    message: message.clone(),
                },
            )
        });
    }

    /// Delivers the messages that pass the filter, and those that they cause, until there are none.
    pub(super) fn deliver(&mut self, filter: impl Fn(&Envelope) -> bool) {
        while let Some(position) = self.in_flight.iter().position(&filter) {
            self.deliver_at(position);
        }
    }

    fn deliver_at(&mut self, position: usize) {
        if let Some(Envelope { from, to, message }) = self.in_flight.remove(position) {
            self.feed(
                to,
                Input::Message {
                    from: self.chain.population[from].identity,
                    message,
                },
            );
        }
    }

    pub(super) fn show(&mut self, block: &Block, to: &[usize]) {
        self.deliver(|at| {
            to.contains(&at.to)
                && matches!(&at.message, Message::Proposal(shown) if shown.block == *block)
        });
    }

    pub(super) fn deliver_votes(&mut self, block: &Block, to: &[usize]) {
        self.deliver(|at| {
            to.contains(&at.to)
                && matches!(&at.message, Message::Vote(vote) if vote.block == block.hash())
        });
    }

    pub(super) fn deliver_view_changes(&mut self, view: u64, from: &[usize], to: &[usize]) {
        self.deliver(|at| {
            from.contains(&at.from)
                && to.contains(&at.to)
                && matches!(&at.message, Message::ViewChange(change) if change.view == view)
        });
    }

    /// Shows a round's block to everyone, and delivers every vote for it.
    pub(super) fn certify(&mut self, round: u64) -> Block {
        let block = self.proposed(round);
        let everyone = Vec::from_iter(0..self.nodes.len());
        self.show(&block, &everyone);
        self.deliver_votes(&block, &everyone);
        block
    }

    /// Lets nodes ask for what they lack, and be answered.
    pub(super) fn let_fetch(&mut self, nodes: &[usize]) {
        for _ in 0..3 {
            nodes
                .iter()
                .for_each(|node| self.wait(*node, Duration::from_millis(125)));
            self.deliver(|at| matches!(at.message, Message::Fetch(_) | Message::Fetched(_)));
        }
    }

    pub(super) fn set_clock(&mut self, node: usize, time: Duration) {
        self.clocks[node] = time;
    }

    pub(super) fn wait(&mut self, node: usize, time: Duration) {
        self.clocks[node] += time;
        self.feed(node, Input::Tick);
    }

    /// Lets each node's view time out.
    pub(super) fn expire(&mut self, nodes: &[usize]) {
        nodes
            .iter()
            .for_each(|node| self.wait(*node, self.status(*node).timeout));
    }

    /// Times out `nodes` in `view`, and lets them hear each other.
    pub(super) fn change_view(&mut self, view: u64, nodes: &[usize]) {
        self.expire(nodes);
        self.deliver_view_changes(view, nodes, nodes);
    }

    /// Runs freely among the nodes that are up, until the condition holds.
    pub(super) fn run_until(&mut self, is_done: impl Fn(&Self) -> bool) {
        for _ in 0..200_000 {
            if is_done(self) {
                return;
            } else if let Some((node, peer)) = self.behind.pop() {
                self.download(node, peer);
            } else if self.in_flight.is_empty() {
                (0..self.nodes.len()).for_each(|node| self.wait(node, Duration::from_millis(50)));
            } else {
                self.deliver_at(0);
            }
        }
        panic!(
            "stalled at {:?}",
            Vec::from_iter(self.up().map(|node| self.status(node)))
        );
    }

    pub(super) fn download(&mut self, node: usize, peer: usize) {
        let commits = self.nodes[peer].commits_above(self.nodes[node].height());
        if !commits.is_empty() && self.nodes[node].core.is_some() {
            self.feed(node, Input::Pause);
            let resume = self.nodes[node].adopt(&self.chain, &mut self.oracle, commits);
            self.feed(node, resume);
        }
    }

    fn up(&self) -> impl Iterator<Item = usize> {
        (0..self.nodes.len()).filter(|node| self.nodes[*node].core.is_some())
    }

    /// Checks that every node that is up commits new blocks, and that no promise was ever broken.
    pub(super) fn assert_safe_and_live(&mut self) {
        let goal = self.oracle.committed.len() as u64 + 5;
        self.run_until(|stage| stage.up().all(|node| stage.nodes[node].height() >= goal));
        assert_eq!(self.oracle.violations, []);
    }

    pub(super) fn proposals(&self) -> impl DoubleEndedIterator<Item = &Block> {
        self.sent.iter().filter_map(|(_, message)| match message {
            Message::Proposal(proposal) => Some(&proposal.block),
            _ => None,
        })
    }

    /// The latest block proposed in `round`.
    pub(super) fn proposed(&self, round: u64) -> Block {
        let found = self
            .proposals()
            .rfind(|block| block.header().round == round);
        found
            .unwrap_or_else(|| panic!("nothing was proposed in round {round}"))
            .clone()
    }

    pub(super) fn votes(&self, block: &Block) -> Vec<(u32, [u8; 192])> {
        let mut votes = Vec::from_iter(self.sent.iter().filter_map(
            |(from, message)| match message {
                Message::Vote(vote) if vote.block == block.hash() => {
                    Some((*from as u32, vote.signature))
                }
                _ => None,
            },
        ));
        votes.sort_unstable();
        votes.dedup();
        votes
    }

    pub(super) fn voters(&self, block: &Block) -> Vec<usize> {
        self.votes(block)
            .iter()
            .map(|(node, _)| *node as usize)
            .collect()
    }

    pub(super) fn view_change(&self, node: usize, view: u64) -> Option<&ViewChange> {
        self.sent.iter().find_map(|(from, message)| match message {
            Message::ViewChange(change) if (*from, change.view) == (node, view) => Some(&**change),
            _ => None,
        })
    }
}
