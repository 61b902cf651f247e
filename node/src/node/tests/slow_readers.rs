//! Peers that ask for blocks and do not read the replies.

use super::*;
use crate::net::Peer;
use crate::net::wire::Request;
use crate::sync::Server;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_peer_that_does_not_read_holds_one_reply_and_delays_only_itself() {
    let lab = Lab::new(1);
    let (validator, server) = (lab.start(0, |_| {}).await, Server::new());
    reach(&validator, 5).await;
    let ask = |peer: &Arc<Peer>| {
        let (node, request) = (validator.handle.0.clone(), Request::Blocks { from: 1 });
        server.accept(node, peer.clone(), 0, request, peer.ticket())
    };
    let patience = Duration::from_secs(120);

    // More peers than the server has readers.
    let mut slow = Vec::new();
    for number in 0..12 {
        let (peer, mut replies) = Peer::unconnected(PeerId([number; 32]));
        (0..4).for_each(|_| ask(&peer).unwrap());
        let refusal = ask(&peer).unwrap_err().to_string();
        assert!(refusal.contains("more than 4 requests"), "{refusal}");
        let unread = timeout(patience, replies.recv()).await.unwrap();
        slow.push((unread, replies));
    }
    for (unread, mut replies) in slow {
        assert!(replies.is_empty());
        drop(unread);
        assert!(timeout(patience, replies.recv()).await.unwrap().is_some());
    }
}
