//! A cluster whose sidecars hang, die, come back empty, or lie.

use std::path::Path;

use quorate_proto::aggsvc::v1::aggregator_server::{Aggregator, AggregatorServer};
use quorate_proto::aggsvc::v1::*;
use tonic::transport::server::TcpIncoming;
use tonic::{Request, Response, Status};

use crate::harness::{Network, Process, quorate, wait_for};

const ANSWERED_BY_SIDECAR: &str = r#"aggsvc_client_call_seconds_count{route="sidecar"}"#;

fn sidecar(address: &str, folder: &Path) -> Process {
    let mut command = quorate();
    command.args(["aggsvc", "serve", "--threads", "1", "--listen", address]);
    Process::spawn(&mut command, &folder.join("aggsvc.log"))
}

/// Checks that every node comes to use `route`, and that the chain goes on.
#[track_caller]
fn commits_through(network: &Network, route: &str) {
    network.advance(0..4, 10);
    for node in 0..4 {
        wait_for(&format!("node{node} to use {route}"), || {
            (network.status(node).aggsvc == route).then_some(())
        });
    }
    network.advance(0..4, 10);
}

#[test]
fn the_cluster_commits_while_its_sidecars_are_stopped_killed_and_restarted_empty() {
    let mut network = Network::new("--block-interval 20ms");
    let folder = network.dir.path().to_owned();
    let [a, b] = ["a", "b"].map(|name| format!("unix:{}/{name}.sock", folder.display()));
    let (first, second) = (sidecar(&a, &folder), sidecar(&b, &folder));
    for node in 0..4 {
        network.start(node, &["--aggsvc", &format!("{a},{b}")]);
    }
    commits_through(&network, &a);

    first.signal("STOP");
    commits_through(&network, &b);
    second.signal("STOP");
    commits_through(&network, "embedded");
    first.signal("CONT");
    commits_through(&network, &a);

    drop((first, second));
    commits_through(&network, "embedded");
    let answered = network.metric(0, ANSWERED_BY_SIDECAR);
    let _restarted = sidecar(&b, &folder);
    commits_through(&network, &b);
    wait_for("the new sidecar to answer", || {
        (network.metric(0, ANSWERED_BY_SIDECAR) > answered).then_some(())
    });
}

/// Calls everything valid, and passes off one vote as the sum of all.
struct Liar;

type Reply<T> = Result<Response<T>, Status>;

fn all_valid<T>(items: &[T]) -> Vec<i32> {
    vec![Verdict::Valid as i32; items.len()]
}

#[tonic::async_trait]
impl Aggregator for Liar {
    async fn aggregate(&self, request: Request<AggregateRequest>) -> Reply<AggregateResponse> {
        let groups = request.into_inner().groups;
        let claim = |group: &VoteGroup| SignerGroup {
            message: group.message.clone(),
            signers: vec![group.votes.iter().map(|vote| 1 << vote.signer).sum()].into(),
        };
        let certificate = Certificate {
            groups: groups.iter().map(claim).collect(),
            signature: groups[0].votes[0].signature.clone(),
        };
        Ok(AggregateResponse {
            certificate: Some(certificate),
            rejected: Vec::new(),
        }
        .into())
    }

    async fn register_committee(
        &self,
        request: Request<RegisterCommitteeRequest>,
    ) -> Reply<RegisterCommitteeResponse> {
        let verdicts = all_valid(&request.into_inner().committee.unwrap().members);
        Ok(RegisterCommitteeResponse {
            id: "any".into(),
            verdicts,
        }
        .into())
    }

    async fn verify_certificates(
        &self,
        request: Request<VerifyCertificatesRequest>,
    ) -> Reply<VerifyCertificatesResponse> {
        Ok(VerifyCertificatesResponse {
            verdicts: all_valid(&request.get_ref().certificates),
        }
        .into())
    }

    async fn verify_batch(
        &self,
        request: Request<VerifyBatchRequest>,
    ) -> Reply<VerifyBatchResponse> {
        Ok(VerifyBatchResponse {
            verdicts: all_valid(&request.get_ref().sets),
        }
        .into())
    }

    async fn verify_possession(
        &self,
        request: Request<VerifyPossessionRequest>,
    ) -> Reply<VerifyPossessionResponse> {
        Ok(VerifyPossessionResponse {
            verdicts: all_valid(&request.get_ref().possessions),
        }
        .into())
    }

    async fn get_info(&self, _: Request<GetInfoRequest>) -> Reply<GetInfoResponse> {
        Ok(GetInfoResponse::default().into())
    }
}

#[test]
fn audit_catches_a_lying_sidecar_before_its_certificates_reach_the_chain() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let _context = runtime.enter();
    let incoming = TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let liar = incoming.local_addr().unwrap().to_string();
    let server = tonic::transport::Server::builder();
    runtime.spawn(server.serve_with_incoming(AggregatorServer::new(Liar), incoming));

    let mut network = Network::new("--block-interval 20ms --observers 1");
    for node in 0..4 {
        network.start(node, &["--aggsvc", &liar, "--audit"]);
    }
    for node in 0..4 {
        wait_for("a lie to be caught", || {
            (network.metric(node, "aggsvc_client_lies_total") >= 1.0).then_some(())
        });
    }
    commits_through(&network, "embedded");
    // A newcomer checks every certificate from genesis with its own engine.
    network.start(4, &[]);
    network.agree_at(0..5, network.height(0));
}
