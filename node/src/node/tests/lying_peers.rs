//! A late node's only peer lies to it. It must commit nothing false, drop the peer, and then sync
//! from an honest one.

use bytes::Bytes;
use quorate_consensus::{CertifiedBlock, CommitProof};
use quorate_kernels::SIGNATURE_DST;

use super::*;
use crate::config::{Checkpoint, PeerAddress};
use crate::net::wire::{Frame, Reply, Request};
use crate::net::{Peer, Ticket};

/// Changes a true answer, or withholds it by returning false.
type Tamper = Box<dyn Fn(&Request, &mut Vec<Bytes>) -> bool + Send + Sync>;

/// Serves the chain of `source`.
struct Relay {
    source: NodeHandle,
    tamper: Tamper,
}

impl Handler for Relay {
    fn receive(&self, peer: &Arc<Peer>, frame: Bytes, _: Ticket) -> Result<()> {
        if let Frame::Request { id, request } = Frame::decode(frame)? {
            let mut parts = crate::sync::answer(&self.source.0, &request)?;
            if (self.tamper)(&request, &mut parts) {
                let reply = Reply {
                    height: self.source.0.committed_height(),
                    parts,
                };
                peer.send(Frame::Reply { id, reply }.encode());
            }
        }
        Ok(())
    }
}

struct Scene {
    lab: Lab,
    source: NodeHandle,
}

impl Scene {
    /// A chain of a few epochs that has stopped growing.
    async fn new() -> Self {
        let lab = Lab::new(1);
        let validator = lab.start(0, |_| {}).await;
        reach(&validator, 35).await;
        let source = validator.handle();
        source.0.stop.cancel();
        validator.running.await.unwrap().unwrap();
        Self { lab, source }
    }

    async fn offer(&self, late: &Node, tamper: Tamper) -> PeerId {
        let relay = Relay {
            source: self.source.clone(),
            tamper,
        };
        let id = self
            .lab
            .play(&Ed25519Key::generate(), late, relay)
            .await
            .me();
        late.handle.0.sources.claim(id, u64::MAX);
        id
    }

    async fn assert_dropped(&self, late: &Node, lie: Tamper) {
        let bans = &late.handle.0.metrics.traffic.bans;
        let before = bans.get();
        let liar = self.offer(late, lie).await;
        until("the liar to be dropped", || {
            bans.get() > before && late.handle.0.network.peer(&liar).is_none()
        })
        .await;
        assert_eq!(late.handle.0.committed_height(), 0);
    }

    async fn assert_syncs(&self, late: &Node) {
        self.offer(late, Box::new(|_, _| true)).await;
        let head = self.source.0.committed_height();
        reach(late, head).await;
        assert_eq!(
            late.handle.block(head).unwrap(),
            self.source.block(head).unwrap()
        );
        until("the consensus to resume", || {
            late.handle.status().unwrap().ready
        })
        .await;
    }
}

fn edit<T: Codec>(part: &mut Bytes, change: impl FnOnce(&mut T)) {
    let mut value = T::decode(part).unwrap();
    change(&mut value);
    *part = value.encode().into();
}

/// Tampers with the requests that `picks` chooses.
fn when(
    picks: fn(&Request) -> bool,
    tamper: impl Fn(&mut Vec<Bytes>) + Send + Sync + 'static,
) -> Tamper {
    Box::new(move |request, parts| {
        if picks(request) {
            tamper(parts);
        }
        true
    })
}

/// A well-formed signature on something else.
fn forge(proof: &mut CommitProof) {
    proof.descendants[0].qc.signature = proof.descendants[1].qc.signature;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn full_sync_drops_each_kind_of_liar() {
    let scene = Scene::new().await;
    let late = scene.lab.start(1, |_| {}).await;
    let first_range = |request: &Request| *request == Request::Blocks { from: 1 };

    // A sibling of block 1 that really is certified, but was never committed.
    let mut sibling = scene.source.block(1).unwrap().unwrap();
    let mut header = sibling.block.header().clone();
    header.timestamp_micros += 1;
    sibling.block = quorate_consensus::Block::from_parts(header.clone(), Bytes::new()).unwrap();
    sibling.qc.block = sibling.block.hash();
    let (keys, message) = (
        scene.lab.keys(0),
        sibling.qc.message(&scene.source.0.config.genesis),
    );
    sibling.qc.signature = keys.bls.sign(&message, SIGNATURE_DST).compressed();
    let subject = quorate_consensus::CertifiedHeader {
        header,
        qc: sibling.qc.clone(),
    };
    let no_proof = Bytes::from(
        CommitProof {
            subject,
            descendants: Vec::new(),
        }
        .encode(),
    );
    let sibling = Bytes::from(sibling.encode());
    let in_range = sibling.clone();

    let lies = [
        when(first_range, move |parts| {
            *parts = vec![sibling.clone(), no_proof.clone()]
        }),
        when(first_range, move |parts| parts[0] = in_range.clone()),
        when(first_range, |parts| edit(parts.last_mut().unwrap(), forge)),
        when(first_range, |parts| {
            let other = CertifiedBlock::decode(&parts[1]).unwrap().qc.signature;
            edit(&mut parts[2], |block: &mut CertifiedBlock| {
                block.qc.signature = other
            });
        }),
        when(first_range, |parts| drop(parts.remove(3))),
        when(first_range, |parts| drop(parts.remove(parts.len() - 2))),
        when(first_range, |parts| parts[0] = "not a block".into()),
        Box::new(|_, _| false),
    ];
    for lie in lies {
        scene.assert_dropped(&late, lie).await;
    }
    scene.assert_syncs(&late).await;
    assert_eq!(late.handle.status().unwrap().first_height, 1);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn fast_sync_drops_each_kind_of_liar() {
    let scene = Scene::new().await;
    let late = scene
        .lab
        .start(1, |settings| settings.fast_sync = true)
        .await;
    let lies = [
        when(
            |request| matches!(request, Request::EpochProofs { .. }),
            |parts| edit(&mut parts[1], forge),
        ),
        when(
            |request| matches!(request, Request::EpochProofs { .. }),
            |parts| drop(parts.remove(1)),
        ),
        when(
            |request| *request == Request::Head,
            |parts| edit(&mut parts[1], forge),
        ),
        when(
            |request| matches!(request, Request::Chunk { .. }),
            |parts| {
                let mut chunk = parts[0].to_vec();
                let middle = chunk.len() / 2;
                chunk[middle] ^= 1;
                parts[0] = chunk.into();
            },
        ),
    ];
    for lie in lies {
        scene.assert_dropped(&late, lie).await;
    }
    scene.assert_syncs(&late).await;
    assert!(late.handle.block(1).unwrap().is_none());
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_peer_that_doles_out_epoch_proofs_loses_its_turn() {
    let scene = Scene::new().await;
    let late = scene
        .lab
        .start(1, |settings| settings.fast_sync = true)
        .await;
    let asks_for_proofs = |request: &Request| matches!(request, Request::EpochProofs { .. });
    scene
        .offer(&late, when(asks_for_proofs, |parts| parts.truncate(1)))
        .await;
    let node = &late.handle.0;
    until("the peer to be passed over", || {
        node.sources.pick(&node.network, 0).is_none()
    })
    .await;
    let is_known = |epoch| late.handle.committee(epoch).unwrap().is_some();
    assert_eq!((is_known(1), is_known(2)), (true, false));
    let served = crate::sync::answer(node, &Request::EpochProofs { from: 0 });
    assert!(served.unwrap().is_empty(), "the proof is ahead of the head");
    scene.assert_syncs(&late).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_checkpoints_proof_is_checked_where_its_committee_is_known() {
    let scene = Scene::new().await;
    let hash = scene.source.block(10).unwrap().unwrap().block.hash().0;
    let trusting = |settings: &mut Settings| {
        (settings.fast_sync, settings.checkpoint) = (true, Some(Checkpoint { epoch: 0, hash }));
    };
    let late = scene.lab.start(1, trusting).await;
    let asks_for_proofs = |request: &Request| matches!(request, Request::EpochProofs { .. });
    let lie = when(asks_for_proofs, |parts| edit(&mut parts[0], forge));
    scene.assert_dropped(&late, lie).await;
    scene.assert_syncs(&late).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_checkpoint_stands_in_for_earlier_epochs_and_rules_out_other_chains() {
    let scene = Scene::new().await;
    let hash_of = |height| scene.source.block(height).unwrap().unwrap().block.hash().0;
    let trusting = |hash, fast_sync| {
        move |settings: &mut Settings| {
            (settings.fast_sync, settings.checkpoint) =
                (fast_sync, Some(Checkpoint { epoch: 1, hash }));
        }
    };
    let late = scene.lab.start(1, trusting(hash_of(19), true)).await;
    scene.assert_dropped(&late, Box::new(|_, _| true)).await;
    late.stop().await.unwrap();

    let late = scene.lab.start(1, trusting(hash_of(20), true)).await;
    scene.assert_syncs(&late).await;
    assert!(late.handle.committee(1).unwrap().is_none());
    let served = |from| {
        crate::sync::answer(&late.handle.0, &Request::EpochProofs { from })
            .unwrap()
            .len()
    };
    assert!(served(1) == 0 && served(2) > 0);
    late.stop().await.unwrap();

    std::fs::remove_dir_all(scene.lab.testnet.nodes[1].home.data_dir()).unwrap();
    let late = scene.lab.start(1, trusting(hash_of(19), false)).await;
    scene.offer(&late, Box::new(|_, _| true)).await;
    let error = late
        .run_until(sleep(Duration::from_secs(120)))
        .await
        .unwrap_err();
    assert!(
        error.to_string().contains("the checkpoint is 1:"),
        "{error:#}"
    );
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_validator_goes_on_while_a_peer_claims_a_huge_height_and_serves_nothing() {
    let lab = Lab::new(1);
    let validator = lab.start(0, |_| {}).await;
    let node = &validator.handle.0;
    let relay = Relay {
        source: validator.handle(),
        tamper: Box::new(|_, _| false),
    };
    let liar = lab
        .play(&Ed25519Key::generate(), &validator, relay)
        .await
        .me();
    node.sources.claim(liar, u64::MAX);
    until("the liar to be dropped", || {
        assert!(!validator.handle.status().unwrap().syncing);
        node.metrics.traffic.bans.get() == 1
    })
    .await;
    reach(&validator, node.committed_height() + 5).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_genesis_keys_cannot_lead_a_node_away_from_its_checkpoint() {
    let lab = Lab::new(1);
    let founder = lab.start(0, |_| {}).await;
    let trusting = |epoch, hash| {
        let (identity, address) = (
            founder.handle.0.network.me().0,
            founder.handle.settings().peer_listen.to_string(),
        );
        move |settings: &mut Settings| {
            settings.peers = vec![PeerAddress { identity, address }];
            (settings.fast_sync, settings.checkpoint) = (true, Some(Checkpoint { epoch, hash }));
        }
    };
    let late = lab.start(1, trusting(1_000_000, [7; 32])).await;
    until("the connection", || {
        late.handle.status().unwrap().peers == 1
    })
    .await;
    reach(&founder, founder.handle.0.committed_height() + 100).await;
    let status = late.handle.status().unwrap();
    assert_eq!((status.proposed_height, status.ready), (0, false));
    late.stop().await.unwrap();

    let hash = founder.handle.block(20).unwrap().unwrap().block.hash().0;
    let late = lab.start(1, trusting(1, hash)).await;
    reach(&late, 1).await;
    reach(&late, late.handle.0.committed_height() + 20).await;
}
