//! Nodes in this process, facing peers that the tests play.

mod equivocation;
mod lying_peers;
mod slow_readers;

use quorate_consensus::PeerId;
use tempfile::TempDir;
use tokio::time::{sleep, timeout};

use super::*;
use crate::Ledger;
use crate::config::testnet::{Testnet, TestnetArgs};
use crate::keys::Ed25519Key;
use crate::net::{Handler, Traffic};

/// A network whose nodes listen on other ports than genesis names, so that each knows only the
/// peers that a test gives it.
struct Lab {
    testnet: Testnet,
    /// What genesis names: a port that never answers.
    _nowhere: std::net::TcpListener,
    _dir: TempDir,
}

impl Lab {
    fn new(validators: usize) -> Self {
        let mut args = TestnetArgs {
            validators: Some(validators),
            observers: 1,
            ..Default::default()
        };
        args.chain.block_interval = Duration::from_millis(5);
        args.chain.progress_timeout = Some(Duration::from_millis(300));
        args.chain.epoch_length = Some(10);
        let dir = tempfile::tempdir().unwrap();
        let mut testnet = Testnet::create(dir.path(), &args).unwrap();
        let nowhere = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        for validator in &mut testnet.genesis.validators {
            validator.address = nowhere.local_addr().unwrap().to_string();
        }
        for node in &testnet.nodes {
            std::fs::write(
                node.home.genesis_path(),
                serde_json::to_vec(&testnet.genesis).unwrap(),
            )
            .unwrap();
        }
        Self {
            testnet,
            _nowhere: nowhere,
            _dir: dir,
        }
    }

    fn keys(&self, index: usize) -> Keys {
        let home = &self.testnet.nodes[index].home;
        Keys {
            identity: home.identity().unwrap(),
            bls: home.validator_key(&Settings::default()).unwrap().unwrap(),
        }
    }

    async fn start(&self, index: usize, adjust: impl FnOnce(&mut Settings)) -> Node {
        let home = &self.testnet.nodes[index].home;
        let mut settings = home.settings().unwrap();
        for address in [
            &mut settings.peer_listen,
            &mut settings.grpc_listen,
            &mut settings.http_listen,
        ] {
            address.set_port(0);
        }
        adjust(&mut settings);
        Node::start(home, settings, Arc::new(Ledger)).await.unwrap()
    }

    /// Connects to `node` as `identity`.
    async fn play(
        &self,
        identity: &Ed25519Key,
        node: &Node,
        handler: impl Handler,
    ) -> Arc<Network> {
        let (genesis, node) = (&self.testnet.genesis, &node.handle.0);
        let chain = Chain {
            name: genesis.chain_id.clone(),
            genesis: genesis.hash().0,
        };
        let network =
            Network::new(identity, chain, Traffic::default(), node.stop.child_token()).unwrap();
        let handler: Arc<dyn Handler> = Arc::new(handler);
        network.set_members(
            [(node.network.me(), node.settings.peer_listen.to_string())],
            &handler,
        );
        let id = PeerId(identity.public_key());
        until("the connection", || {
            node.network.peer(&id).is_some() && !network.peers().is_empty()
        })
        .await;
        network
    }
}

async fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let poll = async {
        while !holds() {
            sleep(Duration::from_millis(10)).await;
        }
    };
    timeout(Duration::from_secs(120), poll)
        .await
        .unwrap_or_else(|_| panic!("gave up waiting for {what}"));
}

async fn reach(node: &Node, height: u64) {
    until(&format!("height {height}"), || {
        node.handle.0.committed_height() >= height
    })
    .await;
}

#[tokio::test]
async fn a_stopped_node_frees_its_home_and_can_prove_every_block() {
    let lab = Lab::new(1);
    let first = lab.start(0, |_| {}).await;
    reach(&first, 25).await;
    first.stop().await.unwrap();

    let node = lab.start(0, |_| {}).await;
    let (handle, config) = (node.handle(), &node.handle.0.config);
    for height in 1..=25 {
        let proof = handle.commit_proof(height).unwrap().unwrap();
        let (epoch, hash) = (proof.subject.header.epoch, proof.subject.qc.block);
        assert_eq!(hash, handle.block(height).unwrap().unwrap().block.hash());
        let committee = handle.committee(epoch).unwrap().unwrap();
        let certificates = proof.check(config, epoch, &committee).unwrap();
        assert!(
            handle
                .0
                .bls
                .all_valid(&committee, &certificates)
                .await
                .unwrap()
        );
    }
}
