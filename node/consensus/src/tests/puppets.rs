//! What a test can do on the stage with faulty keys, and with the signatures that honest nodes sent.

use super::stage::Stage;
use crate::sim::forge::Forge;
use crate::types::certificate::Claim;
use crate::types::statement::Statement;
use crate::{Block, Qc, Signers, ViewChange, ViewChangeQc, VoteGroup};

impl Stage {
    /// Signs with a faulty key, in the first epoch.
    pub(super) fn forge(&self, key: usize) -> Forge<'_> {
        assert!(
            self.oracle.faulty[key],
            "an honest key signs only through its core"
        );
        Forge::new(&self.chain, key, 0)
    }

    fn faulty(&self) -> impl Iterator<Item = usize> {
        (0..self.nodes.len()).filter(|key| self.oracle.faulty[*key])
    }

    /// The QC that the votes sent so far make with those of the faulty keys, in the first epoch.
    pub(super) fn qc(&self, block: &Block) -> Option<Qc> {
        let mut votes = self.votes(block);
        votes.retain(|(node, _)| !self.oracle.faulty[*node as usize]);
        votes.extend(
            self.faulty()
                .map(|key| (key as u32, self.forge(key).vote(block).signature)),
        );
        let (committee, round) = (&self.chain.genesis_committee, block.header().round);
        let signers = Signers::new(committee.size(), votes.iter().map(|(seat, _)| *seat));
        let message = Statement::Vote {
            round,
            block: block.hash(),
        }
        .bytes(&self.chain.config.genesis, 0);
        let signature = self
            .chain
            .crypto
            .aggregate(committee, &[VoteGroup { message, votes }])
            .0?;
        Some(Qc {
            epoch: 0,
            round,
            block: block.hash(),
            signers,
            signature,
        })
    }

    /// The certificate that these view changes make, each with its signer.
    pub(super) fn view_end(&self, changes: &[(usize, &ViewChange)]) -> ViewChangeQc {
        let (committee, view) = (&self.chain.genesis_committee, changes[0].1.view);
        let mut changes = changes.to_vec();
        changes.sort_by_key(|(_, change)| change.claim());
        let (mut groups, mut claims) = (Vec::new(), Vec::new());
        for group in changes.chunk_by(|one, other| one.1.claim() == other.1.claim()) {
            let claim = group[0].1.claim();
            let votes = Vec::from_iter(
                group
                    .iter()
                    .map(|(node, change)| (*node as u32, change.signature)),
            );
            let signers = Signers::new(committee.size(), votes.iter().map(|(seat, _)| *seat));
            let message =
                Statement::ViewChange { view, claim }.bytes(&self.chain.config.genesis, 0);
            claims.push(Claim {
                round: claim,
                signers,
            });
            groups.push(VoteGroup { message, votes });
        }
        let signature = self
            .chain
            .crypto
            .aggregate(committee, &groups)
            .0
            .expect("a quorum");
        ViewChangeQc {
            epoch: 0,
            view,
            claims,
            signature,
        }
    }

    /// The certificate that `honest` nodes' view changes make with a faulty key's, which claims nothing.
    pub(super) fn lowest_view_end(
        &self,
        view: u64,
        honest: [usize; 2],
        faulty: usize,
    ) -> ViewChangeQc {
        let [one, other] =
            honest.map(|node| (node, self.view_change(node, view).expect("it timed out")));
        self.view_end(&[
            one,
            other,
            (faulty, &self.forge(faulty).view_change(view, None)),
        ])
    }

    /// A faulty key passes on certificates.
    pub(super) fn relay(
        &mut self,
        from: usize,
        to: &[usize],
        qc: Option<Qc>,
        view_end: Option<ViewChangeQc>,
    ) {
        let heartbeat = self.forge(from).heartbeat(qc, view_end, 0);
        self.tell(from, to, heartbeat);
    }

    /// A faulty key proposes `block`, with its parent's QC if there can be one.
    pub(super) fn offer(&mut self, block: &Block, to: &[usize], view_end: Option<ViewChangeQc>) {
        let from = block.header().proposer as usize;
        let parent_qc = self
            .oracle
            .blocks
            .get(&block.header().parent)
            .and_then(|parent| self.qc(parent));
        let is_first = block.header().round.is_multiple_of(self.chain.config.slots);
        let proposal = self
            .forge(from)
            .proposal(block, parent_qc.filter(|_| is_first), view_end);
        self.tell(from, to, proposal);
    }

    /// A chain of blocks by a faulty key, in consecutive rounds.
    pub(super) fn branch<const N: usize>(
        &self,
        key: usize,
        round: u64,
        parent: Option<&Block>,
        payload: &[u8],
    ) -> [Block; N] {
        let mut parent = parent.cloned();
        std::array::from_fn(|index| {
            let block =
                self.forge(key)
                    .block(key as u32, round + index as u64, parent.as_ref(), payload);
            parent.insert(block).clone()
        })
    }
}
