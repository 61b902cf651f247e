//! Proofs that a block is committed, and not merely certified.

use crate::codec::{Listed, codec, struct_field};
use crate::{Block, BlockKind, Certificate, Committee, Config, Header, Qc};

/// A block with its own QC.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CertifiedBlock {
    /// The block.
    pub block: Block,
    /// Its QC.
    pub qc: Qc,
}

/// A header with its own QC.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CertifiedHeader {
    /// The header.
    pub header: Header,
    /// Its QC.
    pub qc: Qc,
}

/// Why blocks or a proof do not show a commit.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ProofError {
    /// The block at this height is of another epoch than the committee.
    #[error("block {0} is of another epoch")]
    Epoch(u64),
    /// The QC at this height names another block, or lacks a quorum of the committee.
    #[error("the certificate of block {0} is for another block or lacks a quorum")]
    Certificate(u64),
    /// The block at this height is not a child of the one before it.
    #[error("block {0} does not extend the block before it")]
    Link(u64),
    /// The block at this height is a tail block.
    #[error("block {0} is a tail block, which is never committed")]
    Tail(u64),
    /// The chain does not meet the commit rule.
    #[error("the blocks are certified, but do not meet the commit rule")]
    NotCommitted,
}

fn check_qc(
    config: &Config,
    header: &Header,
    qc: &Qc,
    epoch: u64,
    committee: &Committee,
) -> Result<(), ProofError> {
    if header.epoch != epoch || qc.epoch != epoch {
        Err(ProofError::Epoch(header.height))
    } else if !config.may_certify(qc.round, header) || !qc.is_well_formed(committee) {
        Err(ProofError::Certificate(header.height))
    } else {
        Ok(())
    }
}

impl CertifiedBlock {
    /// Checks that the QC is this block's, from a quorum of `committee`, which sits in `epoch`.
    /// The block is certified if the certificate returned is valid.
    ///
    /// It is committed only if parent hashes lead to it from the subject of a [`CommitProof`].
    pub fn check(
        &self,
        config: &Config,
        epoch: u64,
        committee: &Committee,
    ) -> Result<Certificate, ProofError> {
        let header = self.block.header();
        check_qc(config, header, &self.qc, epoch, committee)?;
        if self.qc.block != self.block.hash() {
            return Err(ProofError::Certificate(header.height));
        }
        if header.is_tail() {
            return Err(ProofError::Tail(header.height));
        }
        Ok(self.qc.certificate(&config.genesis))
    }
}

/// Shows that a block, its subject, is committed, and with it every ancestor.
///
/// The proof of an epoch's last block is that epoch's proof: its subject names the next committee,
/// so a chain of them leads from genesis to the present.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CommitProof {
    /// The block that is committed.
    pub subject: CertifiedHeader,
    /// Its certified descendants, oldest first. The chain's last blocks meet the commit rule.
    /// Under LBFT and NCCU there are none: a block's own certificate commits it.
    pub descendants: Vec<CertifiedHeader>,
}

impl CommitProof {
    /// The subject's height.
    pub fn height(&self) -> u64 {
        self.subject.header.height
    }

    /// Checks everything but the signatures, against the `committee` that sits in `epoch`.
    /// The subject is committed if every certificate returned is valid. The subject's comes first.
    pub fn check(
        &self,
        config: &Config,
        epoch: u64,
        committee: &Committee,
    ) -> Result<Vec<Certificate>, ProofError> {
        if self.subject.header.kind == BlockKind::Tail {
            return Err(ProofError::Tail(self.height()));
        }
        let mut parent: Option<&CertifiedHeader> = None;
        for link @ CertifiedHeader { header, qc } in self.chain() {
            check_qc(config, header, qc, epoch, committee)?;
            if qc.block != header.hash() {
                return Err(ProofError::Certificate(header.height));
            }
            if parent.is_some_and(|parent| {
                header.parent != parent.qc.block || header.parent_round != Some(parent.qc.round)
            }) {
                return Err(ProofError::Link(header.height));
            }
            parent = Some(link);
        }
        let rounds: Vec<u64> = self.chain().map(|link| link.qc.round).collect();
        let commits = match config.protocol.decides_each_height() {
            true => self.descendants.is_empty(),
            false => config.rules().commits(&rounds),
        };
        if !commits {
            return Err(ProofError::NotCommitted);
        }
        Ok(self
            .chain()
            .map(|link| link.qc.certificate(&config.genesis))
            .collect())
    }

    pub(crate) fn chain(&self) -> impl Iterator<Item = &CertifiedHeader> {
        std::iter::once(&self.subject).chain(&self.descendants)
    }
}

impl Listed for CertifiedHeader {
    const LIST: &'static str = "proof";
    const LIMIT: usize = 8192;
}

struct_field!(CertifiedBlock: block, qc);
struct_field!(CertifiedHeader: header, qc);
struct_field!(CommitProof: subject, descendants);
codec!(CertifiedBlock, CertifiedHeader, CommitProof);
