//! How each call is put to a sidecar, and to the embedded engine.

use bytes::Bytes;
use quorate_kernels::{Certificate, Possession, SignatureSet, Verdict};
use quorate_proto::aggsvc::v1::{self as wire, aggregator_client::AggregatorClient};
use tonic::{Status, transport::Channel};

use super::{CommitteeHandle, Info};
use crate::{
    convert::{Wire, verdict_from_wire},
    engine::{
        Engine, Items, Refusal,
        cost::{self, Cost},
    },
};

pub(super) type Stub = AggregatorClient<Channel>;

/// What an audit made of a sidecar's reply. Either way it holds a reply that can be acted on.
pub(super) enum Audit<T> {
    Honest(T),
    Lied(T),
}

/// A request that can be repeated anywhere.
pub(super) trait Call: Sync {
    type Reply: PartialEq + Send;

    fn cost(&self) -> Cost;

    /// The cost of a committee that the sidecar may have to check first.
    fn setup_cost(&self) -> Cost {
        0
    }

    fn remote(&self, stub: Stub) -> impl Future<Output = Result<Self::Reply, Status>> + Send;

    fn local(&self, engine: &Engine) -> impl Future<Output = Result<Self::Reply, Refusal>> + Send;

    fn audit(
        &self,
        engine: &Engine,
        reply: Self::Reply,
    ) -> impl Future<Output = Result<Audit<Self::Reply>, Refusal>> + Send {
        async move {
            let truth = self.local(engine).await?;
            Ok(if truth == reply {
                Audit::Honest(truth)
            } else {
                Audit::Lied(truth)
            })
        }
    }
}

/// A reply that cannot answer its request.
pub(super) fn nonsense(what: &str) -> Status {
    Status::data_loss(format!("the reply {what}"))
}

fn verdicts(numbers: Vec<i32>, expected: usize) -> Result<Vec<Verdict>, Status> {
    if numbers.len() != expected {
        return Err(nonsense(&format!(
            "has {} verdicts for {expected} items",
            numbers.len()
        )));
    }
    numbers
        .into_iter()
        .map(|number| verdict_from_wire(number).ok_or_else(|| nonsense("has an unknown verdict")))
        .collect()
}

pub(super) struct VerifyBatch {
    pub(super) sets: Vec<SignatureSet>,
    pub(super) dst: Bytes,
}

impl Call for VerifyBatch {
    type Reply = Vec<Verdict>;

    fn cost(&self) -> Cost {
        self.sets.iter().map(cost::of_set).sum()
    }

    async fn remote(&self, mut stub: Stub) -> Result<Vec<Verdict>, Status> {
        let request = wire::VerifyBatchRequest {
            sets: self.sets.clone().into_wire(),
            dst: self.dst.clone(),
        };
        verdicts(
            stub.verify_batch(request).await?.into_inner().verdicts,
            self.sets.len(),
        )
    }

    async fn local(&self, engine: &Engine) -> Result<Vec<Verdict>, Refusal> {
        engine
            .judge(Items::Sets {
                sets: self.sets.clone(),
                dst: self.dst.clone(),
            })
            .await
    }
}

pub(super) struct VerifyPossession(pub(super) Vec<Possession>);

impl Call for VerifyPossession {
    type Reply = Vec<Verdict>;

    fn cost(&self) -> Cost {
        self.0.iter().map(cost::of_possession).sum()
    }

    async fn remote(&self, mut stub: Stub) -> Result<Vec<Verdict>, Status> {
        let request = wire::VerifyPossessionRequest {
            possessions: self.0.clone().into_wire(),
        };
        verdicts(
            stub.verify_possession(request).await?.into_inner().verdicts,
            self.0.len(),
        )
    }

    async fn local(&self, engine: &Engine) -> Result<Vec<Verdict>, Refusal> {
        engine.judge(Items::Possessions(self.0.clone())).await
    }
}

pub(super) struct VerifyCertificates<'a> {
    pub(super) committee: &'a CommitteeHandle,
    pub(super) certificates: Vec<Certificate>,
}

impl Call for VerifyCertificates<'_> {
    type Reply = Vec<Verdict>;

    fn cost(&self) -> Cost {
        self.certificates.iter().map(cost::of_certificate).sum()
    }

    fn setup_cost(&self) -> Cost {
        cost::of_committee(self.committee.spec())
    }

    async fn remote(&self, stub: Stub) -> Result<Vec<Verdict>, Status> {
        let call = |committee| {
            let request = wire::VerifyCertificatesRequest {
                committee,
                certificates: self.certificates.clone().into_wire(),
            };
            let mut stub = stub.clone();
            async move { stub.verify_certificates(request).await }
        };
        verdicts(
            self.committee.send(call).await?.verdicts,
            self.certificates.len(),
        )
    }

    async fn local(&self, engine: &Engine) -> Result<Vec<Verdict>, Refusal> {
        let committee = engine.resolve(self.committee.for_engine()).await?;
        engine
            .judge(Items::Certificates {
                certificates: self.certificates.clone(),
                committee,
            })
            .await
    }
}

pub(super) struct RegisterCommittee<'a>(pub(super) &'a CommitteeHandle);

impl Call for RegisterCommittee<'_> {
    type Reply = Vec<Verdict>;

    fn cost(&self) -> Cost {
        cost::of_committee(self.0.spec())
    }

    async fn remote(&self, mut stub: Stub) -> Result<Vec<Verdict>, Status> {
        let request = wire::RegisterCommitteeRequest {
            committee: Some(self.0.spec().clone().into_wire()),
        };
        verdicts(
            stub.register_committee(request)
                .await?
                .into_inner()
                .verdicts,
            self.0.spec().members.len(),
        )
    }

    async fn local(&self, engine: &Engine) -> Result<Vec<Verdict>, Refusal> {
        let registration = engine.register(self.0.full.clone()).await?;
        Ok(registration.map_or_else(
            |verdicts| verdicts,
            |committee| vec![Verdict::Valid; committee.len()],
        ))
    }
}

pub(super) struct GetInfo;

impl Call for GetInfo {
    type Reply = Info;

    fn cost(&self) -> Cost {
        0
    }

    async fn remote(&self, mut stub: Stub) -> Result<Info, Status> {
        let info = stub.get_info(wire::GetInfoRequest {}).await?.into_inner();
        Ok(Info {
            version: info.version,
            backend: info.backend,
            threads: info.threads as usize,
        })
    }

    async fn local(&self, engine: &Engine) -> Result<Info, Refusal> {
        Ok(Info {
            version: env!("CARGO_PKG_VERSION").into(),
            backend: engine.backend().into(),
            threads: engine.threads(),
        })
    }

    /// A sidecar may well differ from the embedded engine.
    async fn audit(&self, _: &Engine, reply: Info) -> Result<Audit<Info>, Refusal> {
        Ok(Audit::Honest(reply))
    }
}
