//! A committee as the client holds it.

use std::{fmt, sync::Arc};

use quorate_kernels::{CommitteeId, CommitteeSpec};
use quorate_proto::aggsvc::v1::{self as wire, committee_ref};
use tonic::{Code, Status};

use crate::{
    Error,
    convert::Wire,
    engine::{CommitteeRef, FullCommittee},
};

/// A committee that calls name by its id, and that is sent whole to any sidecar that lacks it.
/// Cloning is cheap.
#[derive(Clone)]
pub struct CommitteeHandle {
    pub(super) full: Arc<FullCommittee>,
    id: CommitteeId,
}

impl CommitteeHandle {
    /// Checks the weights and the quorum. Keys and proofs are checked on first use, or by
    /// [`Client::register_committee`](crate::Client::register_committee).
    pub fn new(spec: CommitteeSpec) -> Result<Self, Error> {
        let id = spec
            .id()
            .map_err(|unusable| Error::InvalidRequest(format!("committee.{unusable}")))?;
        Ok(Self {
            full: FullCommittee::new(spec),
            id,
        })
    }

    /// The committee as it was given.
    pub fn spec(&self) -> &CommitteeSpec {
        &self.full.spec
    }

    pub(super) fn for_engine(&self) -> CommitteeRef {
        CommitteeRef::Full(Arc::clone(&self.full))
    }

    /// Makes a call with the id, and again with the whole committee if the replica lacks it. The
    /// second call stands alone, so a balancer may send it to any replica.
    pub(super) async fn send<T, F>(
        &self,
        call: impl Fn(Option<wire::CommitteeRef>) -> F,
    ) -> Result<T, Status>
    where
        F: Future<Output = Result<tonic::Response<T>, Status>>,
    {
        let call = |committee| {
            call(Some(wire::CommitteeRef {
                committee: Some(committee),
            }))
        };
        match call(committee_ref::Committee::Id(self.id.0.to_vec().into())).await {
            Err(status) if status.code() == Code::NotFound => {}
            answer => return Ok(answer?.into_inner()),
        }
        Ok(call(committee_ref::Committee::Full(
            self.spec().clone().into_wire(),
        ))
        .await?
        .into_inner())
    }
}

impl fmt::Debug for CommitteeHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CommitteeHandle")
            .field("id", &self.id)
            .field("members", &self.spec().members.len())
            .finish()
    }
}
