//! What a protocol works with that outlasts an epoch.

use std::time::Duration;

use crate::archive::Archive;
use crate::journal::Journal;
use crate::{
    Action, Audience, Certificate, Committee, Config, Member, Message, PeerId, RequestId, Scheme,
    SignatureCheck, Signer, VoteGroup,
};

/// Execution waits when this many commits have yet to reach the disk.
const MAX_UNSYNCED_BLOCKS: u64 = 256;

pub(crate) struct Env {
    pub config: Config,
    pub signer: Option<Box<dyn Signer>>,
    pub now: Duration,
    pub journal: Journal,
    pub archive: Archive,
    /// The height up to which commits are on disk.
    pub durable_height: u64,
    pub actions: Vec<Action>,
    pub requests: u64,
    pub pairing_checks: u64,
    pub timeouts: u64,
}

impl Env {
    pub(crate) fn next_request(&mut self) -> RequestId {
        self.requests += 1;
        RequestId(self.requests)
    }

    pub(crate) fn request(&mut self, action: impl FnOnce(RequestId) -> Action) -> RequestId {
        let id = self.next_request();
        self.actions.push(action(id));
        id
    }

    pub(crate) fn verify_signature(&mut self, check: SignatureCheck) -> RequestId {
        self.pairing_checks += u64::from(check.scheme != Scheme::Identity);
        self.request(|id| Action::VerifySignature { id, check })
    }

    pub(crate) fn verify_certificate(
        &mut self,
        epoch: u64,
        committee: Committee,
        certificate: Certificate,
    ) -> RequestId {
        self.pairing_checks += 1;
        self.request(|id| Action::VerifyCertificate {
            id,
            epoch,
            committee,
            certificate,
        })
    }

    pub(crate) fn aggregate(
        &mut self,
        epoch: u64,
        committee: Committee,
        groups: Vec<VoteGroup>,
    ) -> RequestId {
        self.pairing_checks += 1;
        self.request(|id| Action::Aggregate {
            id,
            epoch,
            committee,
            groups,
        })
    }

    /// This node's position among `members`, if it may sign in `epoch`.
    pub(crate) fn seat_among(&self, epoch: u64, members: &[Member]) -> Option<u32> {
        // A record of a later epoch means that the store has been set back, and that the record has
        // forgotten what was signed in this one.
        let remembers = self.journal.all().all(|record| record.epoch() <= epoch);
        let signer = self.signer.as_ref().filter(|_| remembers)?;
        let keys = (signer.identity(), signer.bls_key());
        let seat = members
            .iter()
            .position(|member| (member.identity, member.bls_key) == keys)?;
        Some(seat as u32)
    }

    pub(crate) fn disk_keeps_up(&self, committed_height: u64) -> bool {
        committed_height - self.durable_height < MAX_UNSYNCED_BLOCKS
    }

    pub(crate) fn send(&mut self, to: Audience, message: Message) {
        self.actions.push(Action::Send { to, message });
    }

    pub(crate) fn reply(&mut self, peer: PeerId, message: Message) {
        self.send(Audience::Peer(peer), message);
    }
}
