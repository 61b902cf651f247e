//! Writes, inside a transaction that the caller shares with the application's state.

use anyhow::Result;
use quorate_consensus::{CertifiedBlock, CertifiedHeader, Codec, CommitProof, Evidence, Offence};
use redb::{ReadableTable, WriteTransaction};

use super::{EPOCHS, EVIDENCE, HEADERS, META, PAYLOADS};

pub(crate) fn put_blocks(txn: &WriteTransaction, blocks: &[CertifiedBlock]) -> Result<()> {
    let (mut headers, mut payloads) = (txn.open_table(HEADERS)?, txn.open_table(PAYLOADS)?);
    for CertifiedBlock { block, qc } in blocks {
        let certified = CertifiedHeader {
            header: block.header().clone(),
            qc: qc.clone(),
        };
        headers.insert(block.height(), &certified.encode()[..])?;
        if !block.payload().is_empty() {
            payloads.insert(block.height(), &block.payload()[..])?;
        }
    }
    Ok(())
}

pub(crate) fn put_head(txn: &WriteTransaction, proof: &CommitProof) -> Result<()> {
    txn.open_table(META)?.insert("head", &proof.encode()[..])?;
    Ok(())
}

pub(crate) fn put_epoch_proof(txn: &WriteTransaction, proof: &CommitProof) -> Result<()> {
    txn.open_table(EPOCHS)?
        .insert(proof.subject.header.epoch, &proof.encode()[..])?;
    Ok(())
}

pub(crate) fn put_evidence(txn: &WriteTransaction, evidence: &Evidence) -> Result<()> {
    let mut table = txn.open_table(EVIDENCE)?;
    // Proposers may be numbered apart from validators.
    let is_proposer = evidence.offence() == Offence::DoubleProposal;
    let key = (
        evidence.epoch(),
        evidence.offender() | u32::from(is_proposer) << 31,
    );
    if table.get(key)?.is_none() {
        table.insert(key, &evidence.encode()[..])?;
    }
    Ok(())
}
