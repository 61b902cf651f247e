//! The six calls of the contract: what makes a request unusable, and how each is answered.

use bytes::Bytes;
use quorate_kernels::{CommitteeId, CommitteeSpec, SignatureSet, Verdict};
use quorate_proto::aggsvc::v1::{self as wire, committee_ref};
use tonic::{Status, body::Body};

use super::{census, intake::Intake};
use crate::{
    convert::{Wire, verdict_to_wire},
    engine::{CommitteeRef, Engine, FullCommittee, Items, Refusal},
    limits::{MAX_DST_BYTES, MAX_ITEMS, MAX_REQUEST_BYTES},
};

pub(super) struct Calls {
    pub(super) engine: Engine,
    pub(super) intake: Intake,
}

impl Calls {
    pub(super) async fn register_committee(
        &self,
        body: Body,
    ) -> Result<wire::RegisterCommitteeResponse, Status> {
        let prepare = |request: wire::RegisterCommitteeRequest| {
            full_committee(request.committee.ok_or_else(no_committee)?)
        };
        let (full, _claim) = self
            .intake
            .admit(body, &census::REGISTER_COMMITTEE, prepare)
            .await?;
        let (id, verdicts) = match self.engine.register(full).await? {
            Ok(committee) => (
                committee.id().0.to_vec().into(),
                vec![Verdict::Valid; committee.len()],
            ),
            Err(verdicts) => (Bytes::new(), verdicts),
        };
        Ok(wire::RegisterCommitteeResponse {
            id,
            verdicts: to_wire(verdicts),
        })
    }

    pub(super) async fn aggregate(&self, body: Body) -> Result<wire::AggregateResponse, Status> {
        let prepare = |request: wire::AggregateRequest| {
            Ok((
                committee_ref(request.committee)?,
                Wire::from_wire(request.groups),
                request.verify_each,
            ))
        };
        let ((committee, groups, verify_each), _claim) =
            self.intake.admit(body, &census::AGGREGATE, prepare).await?;
        let committee = self.engine.resolve(committee).await?;
        let aggregation = self
            .engine
            .aggregate(committee, groups, verify_each)
            .await?;
        let rejected = aggregation
            .rejected
            .into_iter()
            .map(|rejected| wire::RejectedVote {
                group: rejected.group,
                vote: rejected.vote,
                verdict: verdict_to_wire(rejected.verdict),
            });
        Ok(wire::AggregateResponse {
            certificate: aggregation.certificate.into_wire(),
            rejected: rejected.collect(),
        })
    }

    pub(super) async fn verify_certificates(
        &self,
        body: Body,
    ) -> Result<wire::VerifyCertificatesResponse, Status> {
        let prepare = |request: wire::VerifyCertificatesRequest| {
            Ok((
                committee_ref(request.committee)?,
                Wire::from_wire(request.certificates),
            ))
        };
        let ((committee, certificates), _claim) = self
            .intake
            .admit(body, &census::VERIFY_CERTIFICATES, prepare)
            .await?;
        let committee = self.engine.resolve(committee).await?;
        let verdicts = self
            .engine
            .judge(Items::Certificates {
                certificates,
                committee,
            })
            .await?;
        Ok(wire::VerifyCertificatesResponse {
            verdicts: to_wire(verdicts),
        })
    }

    pub(super) async fn verify_batch(
        &self,
        body: Body,
    ) -> Result<wire::VerifyBatchResponse, Status> {
        let prepare = |request: wire::VerifyBatchRequest| {
            let sets: Vec<SignatureSet> = Wire::from_wire(request.sets);
            if let Some(index) = sets
                .iter()
                .position(|set| set.public_keys.len() > MAX_ITEMS)
            {
                return Err(Status::invalid_argument(format!(
                    "sets[{index}].public_keys: more than the limit of {MAX_ITEMS}"
                )));
            }
            Ok(Items::Sets {
                sets,
                dst: dst("dst", &request.dst)?,
            })
        };
        let (items, _claim) = self
            .intake
            .admit(body, &census::VERIFY_BATCH, prepare)
            .await?;
        Ok(wire::VerifyBatchResponse {
            verdicts: to_wire(self.engine.judge(items).await?),
        })
    }

    pub(super) async fn verify_possession(
        &self,
        body: Body,
    ) -> Result<wire::VerifyPossessionResponse, Status> {
        let prepare = |request: wire::VerifyPossessionRequest| {
            Ok(Items::Possessions(Wire::from_wire(request.possessions)))
        };
        let (items, _claim) = self
            .intake
            .admit(body, &census::VERIFY_POSSESSION, prepare)
            .await?;
        Ok(wire::VerifyPossessionResponse {
            verdicts: to_wire(self.engine.judge(items).await?),
        })
    }

    /// Never queues, so clients use it as a probe.
    pub(super) async fn get_info(&self, body: Body) -> Result<wire::GetInfoResponse, Status> {
        let ((), _claim) = self
            .intake
            .admit(body, &census::GET_INFO, |_: wire::GetInfoRequest| Ok(()))
            .await?;
        Ok(wire::GetInfoResponse {
            version: env!("CARGO_PKG_VERSION").into(),
            backend: self.engine.backend().into(),
            threads: self.engine.threads() as u32,
            max_items: MAX_ITEMS as u32,
            max_request_bytes: MAX_REQUEST_BYTES as u64,
            features: Vec::new(),
        })
    }
}

fn to_wire(verdicts: Vec<Verdict>) -> Vec<i32> {
    verdicts.into_iter().map(verdict_to_wire).collect()
}

/// A copy, since a cached slice would keep its whole request in memory.
fn dst(field: &str, dst: &[u8]) -> Result<Bytes, Status> {
    if dst.len() > MAX_DST_BYTES {
        return Err(Status::invalid_argument(format!(
            "{field}: longer than the limit of {MAX_DST_BYTES} bytes"
        )));
    }
    Ok(Bytes::copy_from_slice(dst))
}

fn full_committee(committee: wire::Committee) -> Result<std::sync::Arc<FullCommittee>, Status> {
    let spec = CommitteeSpec::from_wire(committee);
    Ok(FullCommittee::new(CommitteeSpec {
        dst: dst("committee.dst", &spec.dst)?,
        ..spec
    }))
}

fn committee_ref(reference: Option<wire::CommitteeRef>) -> Result<CommitteeRef, Status> {
    match reference
        .and_then(|reference| reference.committee)
        .ok_or_else(no_committee)?
    {
        committee_ref::Committee::Full(committee) => {
            Ok(CommitteeRef::Full(full_committee(committee)?))
        }
        committee_ref::Committee::Id(id) if id.is_empty() => {
            Err(Status::invalid_argument("committee.id: empty"))
        }
        // Ids are opaque, so one of another length is simply not held.
        committee_ref::Committee::Id(id) => Ok(CommitteeRef::Id(CommitteeId(
            id[..].try_into().map_err(|_| Refusal::UnknownCommittee)?,
        ))),
    }
}

fn no_committee() -> Status {
    Status::invalid_argument("committee: missing")
}

impl From<Refusal> for Status {
    fn from(refusal: Refusal) -> Self {
        let code = match refusal {
            Refusal::Invalid(_) => tonic::Code::InvalidArgument,
            Refusal::UnknownCommittee => tonic::Code::NotFound,
            Refusal::Busy => tonic::Code::ResourceExhausted,
            Refusal::Failed => tonic::Code::Internal,
        };
        Self::new(code, refusal.to_string())
    }
}
