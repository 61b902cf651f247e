//! Unverified votes, counted until they make a quorum.

use crate::types::evidence::Pair;
use crate::{Committee, Hash, PeerId, Qc, Signers, Vote};

/// The first vote of each seat in one round.
#[derive(Default)]
pub(crate) struct Tally {
    /// Sorted by seat.
    votes: Vec<(u32, Hash, [u8; 192])>,
    counts: Vec<(Hash, usize)>,
}

impl Tally {
    fn find(&self, seat: u32) -> Result<usize, usize> {
        self.votes.binary_search_by_key(&seat, |vote| vote.0)
    }

    /// Gives the number of votes for the block, or 0 if the seat has voted before.
    pub(crate) fn add(&mut self, seat: u32, vote: &Vote) -> usize {
        let Err(position) = self.find(seat) else {
            return 0;
        };
        self.votes
            .insert(position, (seat, vote.block, vote.signature));
        let known = self
            .counts
            .iter()
            .position(|(block, _)| *block == vote.block);
        let position = known.unwrap_or_else(|| {
            self.counts.push((vote.block, 0));
            self.counts.len() - 1
        });
        self.counts[position].1 += 1;
        self.counts[position].1
    }

    pub(crate) fn remove(&mut self, seat: u32) {
        if let Ok(position) = self.find(seat) {
            let (_, voted, _) = self.votes.remove(position);
            self.counts.retain_mut(|(block, count)| {
                *count -= usize::from(*block == voted);
                *count > 0
            });
        }
    }

    /// The seat's vote, if that is for another block than `vote`, paired with `vote`.
    pub(crate) fn conflict(&self, seat: u32, vote: &Vote) -> Option<Box<Pair<Hash, 192>>> {
        let (_, block, signature) = self.votes[self.find(seat).ok()?];
        (block != vote.block).then(|| Pair::new((block, signature), (vote.block, vote.signature)))
    }

    pub(crate) fn len(&self) -> usize {
        self.votes.len()
    }

    pub(crate) fn count(&self, block: Hash) -> usize {
        let counted = self.counts.iter().find(|(voted, _)| *voted == block);
        counted.map_or(0, |(_, count)| *count)
    }

    /// The block with at least this many votes.
    pub(crate) fn winner(&self, quorum: usize) -> Option<Hash> {
        let winner = self.counts.iter().find(|(_, count)| *count >= quorum);
        winner.map(|(block, _)| *block)
    }

    pub(crate) fn votes_for(&self, block: Hash) -> Vec<(u32, [u8; 192])> {
        let for_block = self.votes.iter().filter(|vote| vote.1 == block);
        for_block
            .map(|(seat, _, signature)| (*seat, *signature))
            .collect()
    }
}

/// What came of summing the votes of some seats for a block.
pub(crate) struct Summed {
    /// The certificate, if the good votes were a quorum.
    pub qc: Option<Qc>,
    /// Those whose signatures were bad.
    pub forgers: Vec<PeerId>,
}

impl Summed {
    /// `None` if the answer makes no sense, and should count as an outage.
    pub(crate) fn of(
        committee: &Committee,
        (epoch, round, block): (u64, u64, Hash),
        seats: &[u32],
        signature: Option<[u8; 96]>,
        rejected: &[u32],
    ) -> Option<Self> {
        let (bad, good): (Vec<u32>, Vec<u32>) =
            seats.iter().partition(|seat| rejected.contains(seat));
        let signature = signature.filter(|_| good.len() >= committee.quorum());
        // At most f voters are faulty. Past that, keys have cancelled or the verdict is wrong.
        if bad.len() > committee.max_faulty() || (signature.is_none() && bad.is_empty()) {
            return None;
        }
        Some(Self {
            qc: signature.map(|signature| Qc {
                epoch,
                round,
                block,
                signers: Signers::new(committee.size(), good),
                signature,
            }),
            forgers: bad
                .iter()
                .map(|seat| committee.member(*seat).identity)
                .collect(),
        })
    }
}
