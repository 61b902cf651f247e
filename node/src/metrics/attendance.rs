//! Which validators take part, as far as this node can see.
//!
//! A certificate closes at a quorum, so the slowest healthy validators are often in none. Absence
//! from certificates therefore never makes a validator missing: only silence does.

use std::collections::{HashSet, VecDeque};
use std::time::{Duration, Instant};

use quorate_consensus::{Committee, Signers};
use serde::Serialize;

use super::history::push_within;
use crate::node::Shared;

/// "Recent" is the longer of these two.
const RECENT_BLOCKS: usize = 20;
const RECENT_TIME: Duration = Duration::from_secs(10);
/// Every node pings its peers each 5 s, so this is two pings lost.
const SILENCE: Duration = Duration::from_secs(12);
/// Beyond a few block intervals, how long a signature vouches for a validator that is out of reach.
const VOUCHING: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Presence {
    /// In a recent certificate.
    Signing,
    /// Its votes arrive, but after the quorum.
    Late,
    /// It answers, but no recent vote has come here. A node with no seat is sent none.
    Idle,
    /// Out of reach, and in no new certificate.
    Missing,
}

impl Presence {
    pub fn is_voting(self) -> bool {
        matches!(self, Self::Signing | Self::Late)
    }
}

/// One validator's part in the certificates since it was seated.
#[derive(Clone, Copy, Default)]
pub(crate) struct Record {
    /// Bit i says whether it signed the block i before the latest.
    pub signed: u32,
    /// How many of those bits are known.
    pub known: u32,
    pub missed: u64,
    last_signed: Option<Instant>,
}

/// When a validator was last heard from on its connection, and when it last voted there.
#[derive(Clone, Copy, Default)]
struct Contact {
    heard: Option<Instant>,
    voted: Option<Instant>,
}

#[derive(Clone)]
pub(super) struct Attendance {
    vouching: Duration,
    /// That of the latest certificate, with a record for each of its seats.
    committee: Option<Committee>,
    records: Vec<Record>,
    commits: VecDeque<Instant>,
}

impl Attendance {
    pub fn new(block_interval: Duration) -> Self {
        Self {
            vouching: VOUCHING + 3 * block_interval,
            committee: None,
            records: Vec::new(),
            commits: VecDeque::new(),
        }
    }

    pub fn record<'a>(
        &mut self,
        now: Instant,
        committee: &Committee,
        certificates: impl Iterator<Item = &'a Signers>,
    ) {
        self.reseat(committee);
        for signers in certificates {
            push_within(&mut self.commits, RECENT_BLOCKS, now);
            let mut signers = signers.seats().peekable();
            for (seat, record) in (0..).zip(&mut self.records) {
                let signed = signers.next_if_eq(&seat).is_some();
                record.signed = record.signed << 1 | u32::from(signed);
                record.known = u32::BITS.min(record.known + 1);
                match signed {
                    true => record.last_signed = Some(now),
                    false => record.missed += 1,
                }
            }
        }
    }

    /// The chain has moved on by blocks that were not recorded.
    pub fn skip_ahead(&mut self) {
        for record in &mut self.records {
            (record.signed, record.known) = (0, 0);
        }
    }

    /// Those who stay keep their records, in their new seats.
    fn reseat(&mut self, committee: &Committee) {
        let before = self.committee.replace(committee.clone());
        if before.as_ref() == Some(committee) {
            return;
        }
        let records = committee.members().iter().map(|member| {
            let seat = (before.as_ref()).and_then(|before| before.seat_of(&member.identity));
            seat.map_or_else(Record::default, |seat| self.records[seat as usize])
        });
        self.records = records.collect();
    }

    fn judge(&self, now: Instant, record: &Record, contact: Contact) -> Presence {
        let recent = match self.commits.front() {
            Some(oldest) if self.commits.len() == RECENT_BLOCKS => RECENT_TIME.max(now - *oldest),
            _ => Duration::MAX,
        };
        let within = |time: Option<Instant>, limit| time.is_some_and(|time| now - time <= limit);
        if !within(contact.heard, SILENCE) && !within(record.last_signed, self.vouching) {
            Presence::Missing
        } else if within(record.last_signed, recent) {
            Presence::Signing
        } else if within(contact.voted, recent) {
            Presence::Late
        } else {
            Presence::Idle
        }
    }
}

/// Each seat of `committee`, in order.
pub(crate) fn roll_call(node: &Shared, committee: &Committee) -> Vec<(Presence, Record)> {
    let mut attendance = crate::lock(&node.metrics.attendance).clone();
    attendance.reseat(committee);
    let (now, mut contacts) = (Instant::now(), vec![Contact::default(); committee.size()]);
    let mut note = |identity, heard, voted| {
        if let Some(seat) = committee.seat_of(&identity) {
            let heard = Some(heard);
            contacts[seat as usize] = Contact { heard, voted };
        }
    };
    note(node.network.me(), now, node.metrics.messages.own_vote.get());
    for peer in node.network.peers() {
        let activity = &peer.activity;
        note(peer.id, activity.last_heard(), activity.vote.get());
    }
    (attendance.records.iter().zip(contacts))
        .map(|(record, contact)| (attendance.judge(now, record, contact), *record))
        .collect()
}

/// Whether each of the committee's proposers is this node, or a peer that is not silent.
pub(crate) fn proposers_in_reach(node: &Shared, committee: &Committee) -> Vec<bool> {
    let peers = node.network.peers().into_iter();
    let heard = peers.filter(|peer| peer.activity.last_heard().elapsed() <= SILENCE);
    let heard: HashSet<_> = (heard.map(|peer| peer.id).chain([node.network.me()])).collect();
    (committee
        .proposers()
        .iter()
        .map(|member| heard.contains(&member.identity)))
    .collect()
}

#[cfg(test)]
mod tests {
    use quorate_consensus::{Member, PeerId};

    use super::*;

    const INTERVAL: Duration = Duration::from_millis(100);

    fn committee(ids: [u8; 4]) -> Committee {
        let member = |id| Member {
            identity: PeerId([id; 32]),
            bls_key: [id; 48],
            address: String::new(),
        };
        Committee::new(ids.map(member).into()).unwrap()
    }

    /// Commits `blocks` blocks with these signers, one interval apart, and returns the time after.
    fn commit(attendance: &mut Attendance, mut now: Instant, blocks: u32, bits: u8) -> Instant {
        let (committee, signers) = (committee([0, 1, 2, 3]), Signers(vec![bits].into()));
        for _ in 0..blocks {
            now += INTERVAL;
            attendance.record(now, &committee, [&signers].into_iter());
        }
        now
    }

    #[test]
    fn only_silence_makes_a_validator_missing() {
        let (start, mut attendance) = (Instant::now(), Attendance::new(INTERVAL));
        let long_ago = commit(&mut attendance, start, 1, 0b1111);
        let now = commit(&mut attendance, long_ago, 200, 0b0111);
        let judge = |seat: usize, heard, voted| {
            attendance.judge(now, &attendance.records[seat], Contact { heard, voted })
        };
        assert_eq!(judge(3, Some(now), Some(now)), Presence::Late);
        assert_eq!(judge(3, Some(now), Some(long_ago)), Presence::Idle);
        assert_eq!(judge(3, None, None), Presence::Missing);
        // A frozen process keeps its connection for a while.
        assert_eq!(judge(3, Some(long_ago), Some(long_ago)), Presence::Missing);
        // Others may reach a validator that this node cannot.
        assert_eq!(judge(0, None, None), Presence::Signing);
        assert_eq!(attendance.records[3].missed, 200);
    }

    #[test]
    fn in_a_stall_those_who_answer_are_not_blamed_and_those_who_died_are() {
        let mut attendance = Attendance::new(INTERVAL);
        let now = commit(&mut attendance, Instant::now(), 50, 0b0111) + Duration::from_secs(600);
        let judge = |heard| {
            let contact = Contact { heard, voted: None };
            attendance.judge(now, &attendance.records[0], contact)
        };
        assert_eq!(judge(Some(now)), Presence::Signing);
        assert_eq!(judge(None), Presence::Missing);
    }

    #[test]
    fn records_follow_validators_to_new_seats_and_leave_with_them() {
        let mut attendance = Attendance::new(INTERVAL);
        let now = commit(&mut attendance, Instant::now(), 2, 0b0111);
        commit(&mut attendance, now, 1, 0b1110);
        attendance.reseat(&committee([3, 9, 0, 1]));
        let records = (attendance.records.iter()).map(|r| (r.signed, r.known, r.missed));
        assert!(records.eq([(0b001, 3, 2), (0, 0, 0), (0b110, 3, 1), (0b111, 3, 0)]));
    }
}
