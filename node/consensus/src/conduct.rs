//! Peers that misbehave: blame for what cannot be proved to others, evidence for what can.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::env::Env;
use crate::{Action, Block, Committee, Evidence, Input, PeerId, RequestId, SignatureCheck};

/// What a peer did that no correct node does.
pub(crate) type Fault = &'static str;

/// A blamed member is ignored for this many progress timeouts. Not for ever, so that one wrong
/// verdict from a sidecar cannot split the committee for good.
const IGNORED_TIMEOUTS: u32 = 30;

/// Of one epoch.
pub(crate) struct Conduct {
    committee: Committee,
    ignored_until: BTreeMap<PeerId, Duration>,
    /// Those against whom evidence is proved or being checked. One offence an epoch is enough.
    accused: BTreeSet<PeerId>,
    /// Evidence being checked, with its second signature until the first has passed.
    checks: BTreeMap<RequestId, (Evidence, Option<SignatureCheck>)>,
    failed: Vec<Evidence>,
    diverged: bool,
}

impl Conduct {
    pub(crate) fn new(committee: Committee) -> Self {
        Self {
            committee,
            ignored_until: BTreeMap::new(),
            accused: BTreeSet::new(),
            checks: BTreeMap::new(),
            failed: Vec::new(),
            diverged: false,
        }
    }

    pub(crate) fn ignores(&self, peer: &PeerId, now: Duration) -> bool {
        self.ignored_until
            .get(peer)
            .is_some_and(|until| now < *until)
    }

    /// Outsiders are without number, so remembering them is left to the driver.
    pub(crate) fn blame(&mut self, env: &mut Env, peer: PeerId, fault: Fault) {
        if !self.ignores(&peer, env.now) {
            env.actions.push(Action::Blame { peer, fault });
        }
        if self.committee.involves(&peer) {
            let until = env.now + IGNORED_TIMEOUTS * env.config.progress_timeout;
            self.ignored_until.insert(peer, until);
        }
    }

    pub(crate) fn accuse(&mut self, env: &mut Env, evidence: Evidence) {
        let culprit = evidence.culprit(&self.committee);
        if culprit.is_some_and(|culprit| self.accused.insert(culprit.identity)) {
            self.check(env, evidence);
        }
    }

    /// Each signature is verified by itself, since two bad ones can have a valid sum.
    fn check(&mut self, env: &mut Env, evidence: Evidence) {
        if let Ok([first, second]) = evidence.check(&env.config.genesis, &self.committee) {
            self.checks
                .insert(env.verify_signature(first), (evidence, Some(second)));
        }
    }

    /// Takes an answer, if it is about evidence. Gives a peer to blame if a signature was bad.
    pub(crate) fn on_answer(&mut self, env: &mut Env, answer: &Input) -> Option<(PeerId, Fault)> {
        let (evidence, second) = self.checks.remove(&answer.request()?)?;
        match (answer, second) {
            (Input::Verified { valid: false, .. }, _) => {
                let culprit = evidence.culprit(&self.committee)?.identity;
                self.accused.remove(&culprit);
                return Some((culprit, "sent two conflicting messages, one badly signed"));
            }
            (Input::Verified { .. }, Some(second)) => {
                self.checks
                    .insert(env.verify_signature(second), (evidence, None));
            }
            (Input::Verified { .. }, None) => env.actions.push(Action::Evidence(evidence)),
            _ => self.failed.push(evidence),
        }
        None
    }

    pub(crate) fn retry_failed_checks(&mut self, env: &mut Env) {
        for evidence in std::mem::take(&mut self.failed) {
            self.check(env, evidence);
        }
    }

    /// Says, once, that execution here disagrees with a certified block.
    pub(crate) fn report_divergence(&mut self, env: &mut Env, block: &Block) {
        if !std::mem::replace(&mut self.diverged, true) {
            let (height, block) = (block.height(), block.hash());
            env.actions.push(Action::Diverged { height, block });
        }
    }
}
