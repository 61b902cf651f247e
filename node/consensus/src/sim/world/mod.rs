//! The event loop. Time is in microseconds, and moves only from one event to the next.

mod faults;
mod network;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::rc::Rc;
use std::time::Duration;

use super::Report;
use super::adversary::{Adversary, Misbehaviour};
use super::chain::Chain;
use super::crypto::Crypto;
use super::oracle::{Oracle, Violation};
use super::plan::Plan;
use super::process::{Commit, Effect, Process};
use super::rng::Rng;
use super::trace;
use super::weather::Weather;
use crate::{Input, Message, Protocol};

const SECOND: u64 = 1_000_000;
/// Blocks that every honest node must commit, beyond any committed in the storm.
const CALM_BLOCKS: u64 = 3;
/// Timeouts may have grown to 130 s in the storm, and f views in a row may be lost to them.
const CALM_TIME: u64 = 1_200 * SECOND;
/// More steps than this at one instant is a busy loop.
const MAX_STEPS_PER_INSTANT: u64 = 2_000_000;

enum Event {
    Deliver(usize, Rc<Message>),
    Answer(Box<Input>),
    Timer,
    Written,
    Committed(u64),
    /// Ask this key for its blocks.
    Download(usize),
    Downloaded(Vec<Commit>),
    Restart,
    Upheaval,
}

pub(super) struct Node {
    pub process: Process,
    adversary: Option<Adversary>,
    /// Rises at each crash, which voids the answers that were on their way.
    life: u32,
    clock_start: u64,
    clock_percent: u64,
    timer: Option<u64>,
    partition: usize,
    sidecar_back: u64,
    downloading: bool,
    uplink_free: u64,
}

/// What a measurement wants to know.
#[derive(Default)]
pub(super) struct Log {
    /// When each honest node first sent its vote, by round and node.
    pub votes: BTreeMap<u64, BTreeMap<usize, u64>>,
    /// The node, the time and the height of each commit.
    pub commits: Vec<(usize, u64, u64)>,
    pub writes: u64,
    pub messages: u64,
}

pub(crate) struct World<'a> {
    plan: Plan,
    chain: Chain,
    pub(super) oracle: Oracle,
    pub(super) nodes: Vec<Node>,
    pub(super) log: Option<Log>,
    weather: Weather,
    rng: Rng,
    now: u64,
    /// The time, a sequence number and a slot of `events`.
    queue: BinaryHeap<Reverse<(u64, u64, usize)>>,
    events: Vec<Option<(usize, u32, Event)>>,
    free_slots: Vec<usize>,
    scheduled: u64,
    trace: Option<&'a mut dyn FnMut(&str)>,
}

impl<'a> World<'a> {
    pub(crate) fn new(
        plan: Plan,
        crypto: Box<dyn Crypto>,
        trace: Option<&'a mut dyn FnMut(&str)>,
    ) -> Self {
        let mut rng = Rng(!plan.seed);
        let chain = Chain::new(
            plan.config.clone(),
            crypto,
            plan.validators,
            plan.candidates,
            plan.epoch_length,
        );
        let faulty: Vec<usize> = plan.faulty.iter().map(|(key, _)| *key).collect();
        let twins = plan
            .faulty
            .iter()
            .filter(|(_, kind)| *kind == Misbehaviour::Twins)
            .map(|(key, _)| *key);
        let nodes = ((0..chain.population.len()).chain(twins).enumerate())
            .map(|(instance, key)| Node {
                process: Process::new(key, instance),
                adversary: plan
                    .faulty
                    .iter()
                    .find(|at| at.0 == key)
                    .map(|at| Adversary::new(key, at.1)),
                life: 0,
                clock_start: rng.between(0, plan.skew * SECOND) + 1_000 * SECOND,
                clock_percent: rng.between(100 - plan.skew, 100 + plan.skew),
                timer: None,
                partition: 0,
                sidecar_back: 0,
                downloading: false,
                uplink_free: 0,
            })
            .collect();
        let mut world = Self {
            oracle: Oracle::new(&chain, &faulty),
            weather: plan.storm.clone(),
            plan,
            chain,
            nodes,
            log: None,
            rng,
            now: 0,
            queue: BinaryHeap::new(),
            events: Vec::new(),
            free_slots: Vec::new(),
            scheduled: 0,
            trace,
        };
        (0..world.nodes.len()).for_each(|node| world.schedule(node, 0, Event::Restart));
        world.schedule(0, SECOND / 2, Event::Upheaval);
        world
    }

    pub(crate) fn run(mut self) -> Report {
        self.run_until(|world| {
            world.now >= world.plan.storm_time || world.oracle.tally.steps >= world.plan.storm_steps
        });

        self.note(0, || "the network is calm from here on".into());
        self.weather = Weather::calm();
        self.nodes
            .iter_mut()
            .for_each(|node| (node.partition, node.sidecar_back) = (0, 0));
        if matches!(
            self.plan.config.protocol,
            Protocol::Clock { .. } | Protocol::Lbft
        ) {
            self.set_clocks();
        }
        let (goal, end) = (
            self.oracle.committed.len() as u64 + CALM_BLOCKS,
            self.now + CALM_TIME,
        );
        self.run_until(|world| world.now >= end || world.laggard(goal).is_none());
        if self.oracle.violations.is_empty() {
            let laggard = self.laggard(goal);
            self.oracle.violations.extend(laggard.map(Violation::Stall));
        }
        for node in 0..self.nodes.len() {
            let status = self.nodes[node]
                .process
                .core
                .as_ref()
                .map(|core| core.status());
            self.note(node, || format!("ends with {status:?}"));
        }
        Report {
            plan: self.plan.to_string(),
            violations: self.oracle.violations,
            tally: self.oracle.tally,
        }
    }

    /// Brings all clocks to within 20 ms, for the protocols whose liveness depends on that.
    fn set_clocks(&mut self) {
        let fastest = (0..self.nodes.len()).map(|node| self.clock(node)).max();
        let start = fastest.unwrap_or_default().as_micros() as u64 - self.now;
        for node in 0..self.nodes.len() {
            let this = &mut self.nodes[node];
            (this.clock_start, this.clock_percent) = (start + self.rng.between(0, 20_000), 100);
            if this.process.core.is_some() {
                this.timer = Some(self.now);
                self.schedule(node, 0, Event::Timer);
            }
        }
    }

    /// An honest node that has not committed `height`.
    pub(super) fn laggard(&self, height: u64) -> Option<usize> {
        let mut processes = self.nodes.iter().map(|node| &node.process);
        processes
            .find(|at| at.height() < height && !self.oracle.faulty[at.key])
            .map(|at| at.key)
    }

    pub(super) fn run_until(&mut self, is_done: impl Fn(&Self) -> bool) {
        let mut steps_at_instant = 0;
        while !is_done(self)
            && self.oracle.violations.is_empty()
            && let Some(Reverse((time, _, slot))) = self.queue.pop()
            && let Some((node, life, event)) = self.events[slot].take()
        {
            self.free_slots.push(slot);
            steps_at_instant = if time == self.now {
                steps_at_instant + 1
            } else {
                0
            };
            if steps_at_instant > MAX_STEPS_PER_INSTANT {
                return self
                    .oracle
                    .violations
                    .push(Violation::Misconduct(node, "is in a busy loop"));
            }
            self.now = time;
            if life == self.nodes[node].life
                || matches!(event, Event::Deliver(..) | Event::Upheaval)
            {
                self.happen(node, event);
            }
        }
    }

    fn schedule(&mut self, node: usize, delay: u64, event: Event) {
        let slot = self.free_slots.pop().unwrap_or_else(|| {
            self.events.push(None);
            self.events.len() - 1
        });
        self.events[slot] = Some((node, self.nodes[node].life, event));
        self.scheduled += 1;
        self.queue
            .push(Reverse((self.now + delay, self.scheduled, slot)));
    }

    fn note(&mut self, node: usize, text: impl FnOnce() -> String) {
        if let Some(trace) = &mut self.trace {
            let twin = if node < self.chain.population.len() {
                ' '
            } else {
                '\''
            };
            let (seconds, key) = (
                self.now as f64 / SECOND as f64,
                self.nodes[node].process.key,
            );
            trace(&format!("{seconds:11.6} node {key}{twin} {}", text()));
        }
    }

    fn clock(&self, node: usize) -> Duration {
        let node = &self.nodes[node];
        Duration::from_micros(node.clock_start + self.now * node.clock_percent / 100)
    }

    fn happen(&mut self, node: usize, event: Event) {
        let clock = self.clock(node);
        let this = &mut self.nodes[node];
        let input = match event {
            Event::Upheaval => return self.upheaval(),
            Event::Restart => {
                this.process.start(&self.chain, clock);
                self.note(node, || "starts".into());
                Input::Tick
            }
            _ if this.process.core.is_none() => return,
            Event::Deliver(from, message) => {
                let heard = this
                    .adversary
                    .as_mut()
                    .map(|at| at.hear(&self.chain, from, &message));
                // Two faulty nodes would answer each other's votes for ever.
                let answers = heard.filter(|_| !(message.is_vote() && self.oracle.faulty[from]));
                if let Some((to, answers)) = answers {
                    answers
                        .into_iter()
                        .for_each(|answer| self.broadcast(node, &to, u64::MAX, answer));
                }
                Input::Message {
                    from: self.chain.population[from].identity,
                    message: Rc::unwrap_or_clone(message),
                }
            }
            Event::Answer(input) => *input,
            Event::Timer if this.timer != Some(self.now) => return,
            Event::Timer => {
                this.timer = None;
                Input::Tick
            }
            Event::Written => {
                if this.process.records.len() > 24 {
                    // The core's live records include the write under way, and stand in for it.
                    this.process.writing.clear();
                    this.process.compact();
                }
                this.process.finish_write()
            }
            Event::Committed(height) => this.process.finish_commits(height),
            Event::Download(source) => {
                let commits = self.nodes[source]
                    .process
                    .commits_above(self.nodes[node].process.height());
                if commits.is_empty() || self.oracle.faulty[source] || !self.connected(source, node)
                {
                    self.nodes[node].downloading = false;
                    return;
                }
                let delay = self.weather.lag(&mut self.rng, self.weather.disk);
                self.schedule(node, delay, Event::Downloaded(commits));
                Input::Pause
            }
            Event::Downloaded(commits) => {
                this.downloading = false;
                this.process.adopt(&self.chain, &mut self.oracle, commits)
            }
        };
        self.step(node, clock, input);
    }

    fn step(&mut self, node: usize, clock: Duration, input: Input) {
        self.oracle.tally.steps += 1;
        self.note(node, || format!("<- {}", trace::input(&input)));
        let Some(core) = &mut self.nodes[node].process.core else {
            return;
        };
        let actions = core.handle(clock, input);
        let wait = core
            .deadline()
            .saturating_sub(clock)
            .as_nanos()
            .div_ceil(1_000) as u64;
        for action in actions {
            self.note(node, || format!("   -> {}", trace::action(&action)));
            let effect = self.nodes[node]
                .process
                .perform(&self.chain, &mut self.oracle, action);
            self.take_effect(node, effect);
        }
        let this = &mut self.nodes[node];
        let wait = (wait * 100).div_ceil(this.clock_percent);
        if this.timer.is_none_or(|timer| self.now + wait < timer) {
            this.timer = Some(self.now + wait);
            self.schedule(node, wait, Event::Timer);
        }
    }

    fn take_effect(&mut self, node: usize, effect: Effect) {
        let weather = &self.weather;
        let (span, event) = match effect {
            Effect::None => return,
            Effect::Send(to, message) => return self.send(node, &to, message),
            Effect::Local(input) => return self.schedule(node, 0, Event::Answer(input.into())),
            Effect::Application(input) => (weather.application, Event::Answer(input.into())),
            Effect::Sidecar(id, _) if self.now < self.nodes[node].sidecar_back => {
                (weather.sidecar, Event::Answer(Input::Failed { id }.into()))
            }
            Effect::Sidecar(_, input) => (weather.sidecar, Event::Answer(input.into())),
            Effect::Write => {
                self.log.iter_mut().for_each(|log| log.writes += 1);
                (weather.disk, Event::Written)
            }
            Effect::Commit(height) => {
                self.log
                    .iter_mut()
                    .for_each(|log| log.commits.push((node, self.now, height)));
                (weather.disk, Event::Committed(height))
            }
            Effect::Behind(_) if self.nodes[node].downloading => return,
            Effect::Behind(source) => {
                self.nodes[node].downloading = true;
                (weather.delay, Event::Download(source))
            }
        };
        let delay = weather.lag(&mut self.rng, span);
        self.schedule(node, delay, event);
    }
}
