//! The gRPC client API.

mod blocks;
mod embedded;
mod guard;
mod submit;
mod validators;

use std::convert::Infallible;
use std::sync::Arc;

use anyhow::Result;
use axum::serve::Listener;
use bytes::Bytes;
use quorate_aggsvc::connections::Bounded;
use quorate_consensus::Codec;
use quorate_proto::node::v1 as proto;
use quorate_proto::node::v1::node_server::{self, NodeServer};
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, mpsc};
use tokio_stream::wrappers::ReceiverStream;
use tonic::service::Routes;
use tonic::transport::Server;
use tonic::{Request, Response, Status};

use crate::node::NodeHandle;

const MAX_CONNECTIONS: usize = 256;
const MAX_CALLS_PER_CONNECTION: u32 = 128;
const MAX_REFLECTION_REQUEST_BYTES: usize = 1 << 10;
const MAX_STREAMS: usize = 64;
/// Transactions whose clients wait for the commit.
const MAX_WAITING: usize = 1 << 16;

pub(crate) async fn serve(listener: TcpListener, node: NodeHandle) -> Result<()> {
    let api = Api {
        node,
        waiting: Semaphore::new(MAX_WAITING),
        streams: Arc::new(Semaphore::new(MAX_STREAMS)),
    };
    let guard = axum::middleware::from_fn_with_state(guard::Budget::default(), guard::guard);
    let api = Routes::new(NodeServer::new(api)).into_axum_router();
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(proto::FILE_DESCRIPTOR_SET)
    };
    let (accepted, incoming) = mpsc::channel(1);
    let mut listener = Bounded::new(listener, MAX_CONNECTIONS);
    let accepting = async {
        while let Ok(room) = accepted.reserve().await {
            room.send(Ok::<_, Infallible>(listener.accept().await.0));
        }
    };
    let serving = Server::builder()
        .max_concurrent_streams(MAX_CALLS_PER_CONNECTION)
        .add_routes(api.route_layer(guard).into())
        .add_service(
            reflection()
                .build_v1()?
                .max_decoding_message_size(MAX_REFLECTION_REQUEST_BYTES),
        )
        .add_service(
            reflection()
                .build_v1alpha()?
                .max_decoding_message_size(MAX_REFLECTION_REQUEST_BYTES),
        )
        .serve_with_incoming(ReceiverStream::new(incoming));
    Ok(tokio::join!(serving, accepting).0?)
}

struct Api {
    node: NodeHandle,
    waiting: Semaphore,
    streams: Arc<Semaphore>,
}

type Reply<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl node_server::Node for Api {
    async fn submit(&self, request: Request<proto::SubmitRequest>) -> Reply<proto::SubmitResponse> {
        let proto::SubmitRequest { transaction, wait } = request.into_inner();
        let result = self.offer(vec![transaction], wait).await?.remove(0);
        match result.code.into() {
            tonic::Code::Ok => Ok(Response::new(proto::SubmitResponse {
                id: result.id,
                height: result.height,
            })),
            code => Err(Status::new(code, result.reason)),
        }
    }

    async fn submit_batch(
        &self,
        request: Request<proto::SubmitBatchRequest>,
    ) -> Reply<proto::SubmitBatchResponse> {
        let proto::SubmitBatchRequest { transactions, wait } = request.into_inner();
        let results = self.offer(transactions, wait).await?;
        Ok(Response::new(proto::SubmitBatchResponse { results }))
    }

    async fn get_nonce(
        &self,
        request: Request<proto::GetNonceRequest>,
    ) -> Reply<proto::GetNonceResponse> {
        self.read(request, |node, request| {
            let sender = (request.sender[..].try_into())
                .map_err(|_| Status::invalid_argument("sender must have 32 bytes"))?;
            let (committed, next) = node.0.host.nonces(sender).map_err(internal)?;
            Ok(proto::GetNonceResponse { committed, next })
        })
        .await
    }

    async fn query(&self, request: Request<proto::QueryRequest>) -> Reply<proto::QueryResponse> {
        self.read(request, query).await
    }

    async fn get_block(&self, request: Request<proto::GetBlockRequest>) -> Reply<proto::Block> {
        self.read(request, |node, request| {
            let height = request.height.unwrap_or(node.0.committed_height());
            blocks::read(node, height, true)
        })
        .await
    }

    type StreamCommitsStream = ReceiverStream<Result<proto::Block, Status>>;

    async fn stream_commits(
        &self,
        request: Request<proto::StreamCommitsRequest>,
    ) -> Reply<Self::StreamCommitsStream> {
        let permit = self.streams.clone().try_acquire_owned();
        let permit = permit.map_err(|_| busy(MAX_STREAMS, "streams"))?;
        let stream = blocks::stream(self.node.clone(), request.into_inner(), permit);
        Ok(Response::new(stream))
    }

    async fn get_validators(
        &self,
        request: Request<proto::GetValidatorsRequest>,
    ) -> Reply<proto::GetValidatorsResponse> {
        self.read(request, validators::list).await
    }

    async fn list_evidence(
        &self,
        request: Request<proto::ListEvidenceRequest>,
    ) -> Reply<proto::ListEvidenceResponse> {
        self.read(request, validators::evidence).await
    }

    async fn get_status(
        &self,
        request: Request<proto::GetStatusRequest>,
    ) -> Reply<proto::GetStatusResponse> {
        self.read(request, |node, _| status(node)).await
    }
}

impl Api {
    /// Answers from the disk, off the threads that the consensus runs on.
    async fn read<Q: Send + 'static, A: Send + 'static>(
        &self,
        request: Request<Q>,
        answer: impl FnOnce(&NodeHandle, &Q) -> Result<A, Status> + Send + 'static,
    ) -> Reply<A> {
        let node = self.node.clone();
        let answer = tokio::task::spawn_blocking(move || answer(&node, request.get_ref()));
        answer.await.map_err(internal)?.map(Response::new)
    }
}

fn query(node: &NodeHandle, request: &proto::QueryRequest) -> Result<proto::QueryResponse, Status> {
    let answer = node.0.host.query(&request.key, request.height);
    let answer = answer.map_err(internal)?.ok_or_else(|| {
        Status::not_found("that height is not committed yet, or its state has been pruned")
    })?;
    let mut response = proto::QueryResponse {
        height: answer.height,
        state_root: copy(answer.state_root.0),
        value: answer.value,
        ..Default::default()
    };
    if request.prove {
        let stored = node.0.store.read(|chain| chain.header(answer.height));
        if let Some(certified) = stored.map_err(internal)? {
            response.header = certified.header.encode().into();
        }
        response.proof = answer.proof.0;
    }
    Ok(response)
}

fn status(node: &NodeHandle) -> Result<proto::GetStatusResponse, Status> {
    let status = node.status().map_err(internal)?;
    Ok(proto::GetStatusResponse {
        chain_id: status.chain_id,
        genesis_hash: copy(node.0.config.genesis.0),
        identity: copy(node.0.network.me().0),
        committed_height: status.committed_height,
        locked_height: status.locked_height,
        certified_height: status.certified_height,
        proposed_height: status.proposed_height,
        first_height: status.first_height,
        epoch: status.epoch,
        view: status.view,
        proposer: status.proposer,
        seat: status.seat,
        validators: status.validators as u32,
        peers: status.peers as u32,
        syncing: status.syncing,
        ready: status.ready,
        mempool: status.mempool as u64,
        aggsvc: status.aggsvc,
    })
}

fn copy(bytes: impl AsRef<[u8]>) -> Bytes {
    Bytes::copy_from_slice(bytes.as_ref())
}

fn internal(cause: impl std::fmt::Display) -> Status {
    Status::internal(format!("{cause:#}"))
}

fn busy(limit: usize, what: &str) -> Status {
    Status::resource_exhausted(format!(
        "the node has its limit of {limit} {what}; try again"
    ))
}

fn stopping() -> Status {
    Status::unavailable("the node is stopping")
}
