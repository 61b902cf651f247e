//! A validator proposes two blocks for one round.

use bytes::Bytes;
use quorate_consensus::{Action, Anchor, Core, Hash, Input, Message, Offence, Outcome};

use super::*;
use crate::config::PeerAddress;
use crate::net::wire::Frame;
use crate::net::{Peer, Ticket};

struct Deaf;

impl Handler for Deaf {
    fn receive(&self, _: &Arc<Peer>, _: Bytes, _: Ticket) -> Result<()> {
        Ok(())
    }
}

/// What validator 0 proposes first, when it has no memory and reaches this state root.
fn first_proposal(lab: &Lab, state_root: Hash) -> Message {
    let genesis = &lab.testnet.genesis;
    let anchor = Anchor {
        committee: genesis.committee().unwrap(),
        proof: None,
    };
    let (signer, now) = (Box::new(lab.keys(0)), Duration::from_secs(1));
    let mut core = Core::new(
        genesis.consensus_config(),
        Some(signer),
        anchor,
        Vec::new(),
        now,
    )
    .unwrap();
    let mut inputs = vec![Input::Tick];
    loop {
        for action in core.handle(
            now + Duration::from_millis(50),
            inputs.pop().expect("no proposal came"),
        ) {
            match action {
                Action::Build { id, draft } => {
                    let block = draft.seal(
                        Bytes::new(),
                        Outcome {
                            state_root,
                            next_committee: None,
                        },
                    );
                    inputs.push(Input::Built { id, block });
                }
                Action::Persist(_) => inputs.push(Input::Persisted),
                Action::Send {
                    message: proposal @ Message::Proposal(_),
                    ..
                } => return proposal,
                _ => {}
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn evidence_seen_by_one_node_is_stored_and_after_a_restart_committed_by_all() {
    let lab = Lab::new(4);
    let witness = lab.start(1, |_| {}).await;
    let offender = lab.play(&lab.keys(0).identity, &witness, Deaf).await;
    for state_root in [Hash([1; 32]), Hash([2; 32])] {
        offender.send(
            &Frame::Consensus(first_proposal(&lab, state_root)).encode(),
            |_| true,
        );
    }
    until("the evidence", || {
        !witness.handle.evidence(0).unwrap().is_empty()
    })
    .await;
    witness.stop().await.unwrap();

    let (mut nodes, mut peers) = (Vec::new(), Vec::new());
    for index in 1..4 {
        let node = lab
            .start(index, |settings| settings.peers.clone_from(&peers))
            .await;
        let address = node.handle.settings().peer_listen.to_string();
        peers.push(PeerAddress {
            identity: node.handle.0.network.me().0,
            address,
        });
        nodes.push(node);
    }
    let evidence = nodes[0].handle.evidence(0).unwrap().remove(0);
    assert_eq!(
        (evidence.offender(), evidence.offence()),
        (0, Offence::DoubleProposal)
    );

    let (other, encoded) = (&nodes[2], evidence.encode());
    for height in 1..=30 {
        reach(other, height).await;
        let block = other.handle.block(height).unwrap().unwrap().block;
        if block
            .payload()
            .windows(encoded.len())
            .any(|part| part == encoded)
        {
            return;
        }
    }
    panic!("the evidence was not committed");
}
