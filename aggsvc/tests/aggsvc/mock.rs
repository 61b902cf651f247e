//! A sidecar that passes calls to a real one, and tampers with the replies.

use quorate_proto::aggsvc::v1::{
    aggregator_server::{Aggregator, AggregatorServer},
    *,
};
use tonic::{Request, Response, Status, transport::server::TcpIncoming};

use crate::process::{Sidecar, Stub};

#[derive(Clone, Copy)]
pub enum Fault {
    Verdicts(fn(&mut Vec<i32>)),
    Aggregation(fn(&mut AggregateResponse)),
    Refuses(tonic::Code),
    /// Answers probes, but no call that returns verdicts.
    Hangs,
}

struct Mock {
    real: Stub,
    fault: Fault,
}

/// Serves until the test's runtime ends, and returns the address.
pub async fn start(real: &Sidecar, fault: Fault) -> String {
    let incoming = TcpIncoming::bind("127.0.0.1:0".parse().unwrap())
        .unwrap()
        .with_nodelay(Some(true));
    let address = incoming.local_addr().unwrap().to_string();
    let service = AggregatorServer::new(Mock {
        real: real.stub().await,
        fault,
    });
    tokio::spawn(tonic::transport::Server::builder().serve_with_incoming(service, incoming));
    address
}

impl Mock {
    async fn tamper<T>(&self, reply: Reply<T>, verdicts: fn(&mut T) -> &mut Vec<i32>) -> Reply<T> {
        let mut reply = reply?;
        match self.fault {
            Fault::Verdicts(change) => change(verdicts(reply.get_mut())),
            Fault::Aggregation(_) => {}
            Fault::Refuses(code) => return Err(Status::new(code, "refused by the mock")),
            Fault::Hangs => std::future::pending().await,
        }
        Ok(reply)
    }
}

type Reply<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl Aggregator for Mock {
    async fn register_committee(
        &self,
        request: Request<RegisterCommitteeRequest>,
    ) -> Reply<RegisterCommitteeResponse> {
        self.tamper(
            self.real.clone().register_committee(request).await,
            |reply| &mut reply.verdicts,
        )
        .await
    }

    async fn aggregate(&self, request: Request<AggregateRequest>) -> Reply<AggregateResponse> {
        let mut reply = self.real.clone().aggregate(request).await?;
        if let Fault::Aggregation(change) = self.fault {
            change(reply.get_mut());
        }
        Ok(reply)
    }

    async fn verify_certificates(
        &self,
        request: Request<VerifyCertificatesRequest>,
    ) -> Reply<VerifyCertificatesResponse> {
        self.tamper(
            self.real.clone().verify_certificates(request).await,
            |reply| &mut reply.verdicts,
        )
        .await
    }

    async fn verify_batch(
        &self,
        request: Request<VerifyBatchRequest>,
    ) -> Reply<VerifyBatchResponse> {
        self.tamper(self.real.clone().verify_batch(request).await, |reply| {
            &mut reply.verdicts
        })
        .await
    }

    async fn verify_possession(
        &self,
        request: Request<VerifyPossessionRequest>,
    ) -> Reply<VerifyPossessionResponse> {
        self.tamper(
            self.real.clone().verify_possession(request).await,
            |reply| &mut reply.verdicts,
        )
        .await
    }

    async fn get_info(&self, request: Request<GetInfoRequest>) -> Reply<GetInfoResponse> {
        self.real.clone().get_info(request).await
    }
}
