//! Who signs what: each committee certifies its epoch's blocks, and proves its successor.

use anyhow::{Context, anyhow};
use quorate_aggsvc::progress;
use quorate_consensus::{Certificate, CertifiedBlock, CommitProof, Committee, Config, Header};

use super::{Audit, Failure, OrFault, fault_unless};
use crate::config::Checkpoint;
use crate::driver::Bls;

pub(super) struct Succession<'a> {
    audit: &'a Audit,
    bls: Bls,
    config: Config,
    checkpoint: Option<Checkpoint>,
    epoch: u64,
    committee: Committee,
    /// Certificates that await one batched check, and in step with them what each vouches for.
    pending: Vec<Certificate>,
    subjects: Vec<(&'static str, u64)>,
    pub certificates: u64,
    pub hand_overs: u64,
}

impl<'a> Succession<'a> {
    pub fn new(audit: &'a Audit, checkpoint: Option<Checkpoint>) -> anyhow::Result<Self> {
        Ok(Self {
            audit,
            bls: Bls::new(audit.engine.clone()),
            config: audit.genesis.consensus_config(),
            checkpoint,
            epoch: 0,
            committee: audit.genesis.committee()?,
            pending: Vec::new(),
            subjects: Vec::new(),
            certificates: 0,
            hand_overs: 0,
        })
    }

    pub fn add_block(&mut self, block: &CertifiedBlock) -> Result<(), Failure> {
        let certificate = block.check(&self.config, self.epoch, &self.committee);
        self.queue(
            "certificate",
            block.block.height(),
            [certificate.or_fault()?],
        );
        Ok(())
    }

    pub fn add_proof(&mut self, proof: &CommitProof, subject: &Header) -> Result<(), Failure> {
        let height = subject.height;
        fault_unless!(
            proof.subject.header == *subject,
            "the commit proof of block {height} is for another block"
        );
        let certificates = (proof.check(&self.config, self.epoch, &self.committee))
            .with_context(|| format!("the commit proof of block {height}"));
        self.queue("commit proof", height, certificates.or_fault()?);
        Ok(())
    }

    /// Passes to the committee that `last` names, once its epoch's proof holds.
    pub fn end_epoch(&mut self, last: &Header) -> Result<(), Failure> {
        let epoch = self.epoch;
        let proof = self.audit.read(|chain| chain.epoch_proof(epoch))?;
        let proof = proof.with_context(|| format!("the proof of epoch {epoch} is missing"));
        self.add_proof(&proof.or_fault()?, last)?;
        self.verify()?;
        self.hand_overs += 1;
        self.hand_over(last)
    }

    /// Passes epochs whose blocks the home does not hold, by their proofs or the checkpoint.
    pub fn follow_proofs_to(
        &mut self,
        target: u64,
        unchecked: &mut Vec<String>,
    ) -> Result<(), Failure> {
        let bar = progress::bar("following epochs", Some(target));
        while self.epoch < target {
            let epoch = self.epoch;
            bar.set_position(epoch);
            if let Some(proof) = self.audit.read(|chain| chain.epoch_proof(epoch))? {
                self.end_epoch(&proof.subject.header)?;
                continue;
            }
            let trusted = (self.checkpoint)
                .filter(|trusted| (epoch..target).contains(&trusted.epoch))
                .with_context(|| {
                    format!(
                        "the home lacks the proof of epoch {epoch}, so nothing ties its chain to \
                         genesis; give the --checkpoint that it was synced from, or a later one"
                    )
                })?;
            let Some(proof) = self.audit.read(|chain| chain.epoch_proof(trusted.epoch))? else {
                return Err(anyhow!("the home has no proof of the checkpoint's epoch").into());
            };
            unchecked.push(format!(
                "epochs {epoch} to {}: the checkpoint stands in for their proofs",
                trusted.epoch
            ));
            self.epoch = trusted.epoch;
            self.hand_over(&proof.subject.header)?;
        }
        Ok(())
    }

    pub fn unreached_checkpoint(&self) -> Option<String> {
        let Checkpoint { epoch, .. } = self.checkpoint.filter(|it| it.epoch >= self.epoch)?;
        Some(format!(
            "the checkpoint: the stored chain stops before the end of epoch {epoch}"
        ))
    }

    /// Checks the signatures of all that has been added, and names the first that is forged.
    pub fn verify(&mut self) -> Result<(), Failure> {
        let all_valid = |certificates| {
            let verdict = self.bls.all_valid(&self.committee, certificates);
            self.audit.runtime.block_on(verdict)
        };
        if !self.pending.is_empty() && !all_valid(&self.pending)? {
            let (mut low, mut high) = (0, self.pending.len());
            while high - low > 1 {
                let middle = low.midpoint(high);
                match all_valid(&self.pending[low..middle])? {
                    true => low = middle,
                    false => high = middle,
                }
            }
            let (what, height) = self.subjects[low];
            return Err(Failure::Fault(anyhow!(
                "the {what} of block {height} was not signed by the committee of epoch {}",
                self.epoch
            )));
        }
        self.certificates += self.pending.len() as u64;
        self.pending.clear();
        self.subjects.clear();
        Ok(())
    }

    fn queue(
        &mut self,
        what: &'static str,
        height: u64,
        certificates: impl IntoIterator<Item = Certificate>,
    ) {
        self.pending.extend(certificates);
        self.subjects.resize(self.pending.len(), (what, height));
    }

    fn hand_over(&mut self, last: &Header) -> Result<(), Failure> {
        let epoch = self.epoch;
        if let Some(trusted) = self.checkpoint.filter(|trusted| trusted.epoch == epoch) {
            let hash = last.hash();
            fault_unless!(
                hash.0 == trusted.hash,
                "epoch {epoch} ends in block {hash}, and the checkpoint is {trusted}"
            );
        }
        let next = (last.next_committee())
            .with_context(|| format!("the proof of epoch {epoch} names no committee"));
        (self.epoch, self.committee) = (epoch + 1, next.or_fault()?.clone());
        Ok(())
    }
}
