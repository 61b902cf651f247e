//! The node's keys, and the way from the core's checks to the sidecar client.

use std::collections::VecDeque;
use std::sync::Mutex;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use quorate_aggsvc::{Client, CommitteeHandle};
use quorate_consensus::{
    Certificate, Committee, Input, PeerId, RequestId, SEED_DST, Scheme, SignatureCheck, Signer,
    VoteGroup,
};
use quorate_kernels::{self as kernels, SIGNATURE_DST, SecretKey, Verdict};

use crate::keys::Ed25519Key;

/// Enough for the present committee and those that a download has in flight.
const KEPT_COMMITTEES: usize = 8;

pub(crate) struct Keys {
    pub identity: Ed25519Key,
    pub bls: SecretKey,
}

impl Signer for Keys {
    fn identity(&self) -> PeerId {
        PeerId(self.identity.public_key())
    }

    fn bls_key(&self) -> [u8; 48] {
        self.bls.public_key()
    }

    fn sign_proposal(&self, message: &[u8]) -> [u8; 64] {
        self.identity.sign(message)
    }

    fn sign_vote(&self, message: &[u8]) -> [u8; 192] {
        self.bls.sign(message, SIGNATURE_DST).uncompressed()
    }

    fn sign_seed(&self, message: &[u8]) -> [u8; 96] {
        self.bls.sign(message, SEED_DST).compressed()
    }
}

pub(super) fn is_valid_identity_signature(check: &SignatureCheck) -> bool {
    match (
        check.public_key[..].try_into(),
        check.signature[..].try_into(),
    ) {
        (Ok(key), Ok(signature)) => {
            crate::keys::Signed::new(key, &check.message, signature).is_valid()
        }
        _ => false,
    }
}

/// Every BLS check of the consensus and of downloads. An error means that nothing was judged.
pub(crate) struct Bls {
    pub client: Client,
    handles: Mutex<VecDeque<(Committee, CommitteeHandle)>>,
}

impl Bls {
    pub fn new(client: Client) -> Self {
        Self {
            client,
            handles: Mutex::default(),
        }
    }

    pub(super) async fn aggregate(
        &self,
        id: RequestId,
        committee: &Committee,
        groups: &[VoteGroup],
    ) -> Result<Input> {
        let vote = |(signer, signature): &(u32, [u8; 192])| kernels::Vote {
            signer: *signer,
            signature: Bytes::copy_from_slice(signature),
        };
        let request = groups.iter().map(|group| kernels::VoteGroup {
            message: group.message.clone(),
            votes: group.votes.iter().map(vote).collect(),
        });
        let answer = self
            .client
            .aggregate(&self.handle(committee)?, request.collect(), false)
            .await?;

        let seat = |bad: &kernels::RejectedVote| {
            Some(
                groups
                    .get(bad.group as usize)?
                    .votes
                    .get(bad.vote as usize)?
                    .0,
            )
        };
        let rejected = answer.rejected.iter().map(seat).collect::<Option<_>>();
        let signature = answer
            .certificate
            .map(|certificate| certificate.signature[..].try_into());
        Ok(Input::Aggregated {
            id,
            signature: signature
                .transpose()
                .context("the sidecar gave a signature of the wrong length")?,
            rejected: rejected.context("the sidecar rejected a vote that it was not sent")?,
        })
    }

    /// Whether every one of the certificates is valid.
    pub async fn all_valid(
        &self,
        committee: &Committee,
        certificates: &[Certificate],
    ) -> Result<bool> {
        let request = certificates.iter().map(|certificate| kernels::Certificate {
            groups: (certificate.groups.iter())
                .map(|group| kernels::SignerGroup {
                    message: group.message.clone(),
                    signers: group.signers.clone(),
                })
                .collect(),
            signature: Bytes::copy_from_slice(&certificate.signature),
        });
        let verdicts = self
            .client
            .verify_certificates(&self.handle(committee)?, request.collect())
            .await?;
        ensure!(
            verdicts.len() == certificates.len(),
            "the sidecar left certificates unjudged"
        );
        Ok(verdicts.iter().all(|verdict| *verdict == Verdict::Valid))
    }

    pub(super) async fn is_valid(&self, check: SignatureCheck) -> Result<bool> {
        let dst = if check.scheme == Scheme::Seed {
            SEED_DST
        } else {
            SIGNATURE_DST
        };
        let set = kernels::SignatureSet {
            public_keys: vec![check.public_key],
            message: check.message,
            signature: check.signature,
        };
        let verdicts = self
            .client
            .verify_batch(vec![set], Bytes::from_static(dst))
            .await?;
        Ok(*verdicts.first().context("the sidecar gave no verdict")? == Verdict::Valid)
    }

    fn handle(&self, committee: &Committee) -> Result<CommitteeHandle> {
        let mut handles = crate::lock(&self.handles);
        if let Some((_, handle)) = handles.iter().find(|(known, _)| known == committee) {
            return Ok(handle.clone());
        }
        let members = committee
            .members()
            .iter()
            .map(|member| kernels::Possession {
                public_key: Bytes::copy_from_slice(&member.bls_key),
                proof: None,
            });
        let handle = CommitteeHandle::new(kernels::CommitteeSpec {
            members: members.collect(),
            quorum: committee.quorum() as u64,
            // Each key proved its possession in genesis, or when it registered.
            trust_keys: true,
            ..Default::default()
        })?;
        handles.push_front((committee.clone(), handle.clone()));
        handles.truncate(KEPT_COMMITTEES);
        Ok(handle)
    }
}
