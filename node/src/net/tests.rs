use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use super::*;

const PATIENCE: Duration = Duration::from_secs(60);

/// Refuses empty frames, drops frames of one byte, and hands on the rest with their tickets.
struct Inbox(mpsc::UnboundedSender<(PeerId, Bytes, Ticket)>);

impl Handler for Inbox {
    fn receive(&self, peer: &Arc<Peer>, frame: Bytes, ticket: Ticket) -> Result<()> {
        ensure!(!frame.is_empty(), "an empty frame");
        if frame.len() > 1 {
            let _ = self.0.send((peer.id, frame, ticket));
        }
        Ok(())
    }
}

struct Endpoint {
    network: Arc<Network>,
    handler: Arc<dyn Handler>,
    address: String,
    inbox: mpsc::UnboundedReceiver<(PeerId, Bytes, Ticket)>,
}

impl Endpoint {
    async fn new(key: u8, chain: &str) -> Self {
        let chain = Chain {
            name: chain.into(),
            genesis: [chain.as_bytes()[0]; 32],
        };
        let network = Network::new(
            &Ed25519Key::from_seed(&[key; 32]),
            chain,
            Traffic::default(),
            CancellationToken::new(),
        )
        .unwrap();
        let (sender, inbox) = mpsc::unbounded_channel();
        let handler: Arc<dyn Handler> = Arc::new(Inbox(sender));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap().to_string();
        tokio::spawn(network.clone().listen(listener, handler.clone()));
        Self {
            network,
            handler,
            address,
            inbox,
        }
    }

    fn want(&self, other: &Self) {
        self.network
            .set_members([(other.network.me, other.address.clone())], &self.handler);
    }

    /// A connection to `other` on which the test writes what it likes.
    async fn raw(&self, other: &Self) -> Result<tls::Stream> {
        let mut stream = self
            .network
            .tls
            .connect(&other.address, other.network.me)
            .await?;
        hello::exchange(&mut stream, &self.network.chain).await?;
        Ok(stream)
    }

    /// Sends until `other` has heard, since a frame is lost while there is no connection.
    async fn reach(&self, other: &mut Self, frame: &Bytes) {
        let deadline = Instant::now() + PATIENCE;
        loop {
            assert!(Instant::now() < deadline, "the frame never arrived");
            self.network.send(frame, |id| *id == other.network.me);
            if let Ok(Some((from, heard, _))) =
                timeout(Duration::from_millis(200), other.inbox.recv()).await
            {
                assert_eq!(from, self.network.me);
                if heard == frame {
                    return;
                }
            }
        }
    }
}

async fn is_cut_off(mut stream: tls::Stream) -> bool {
    matches!(
        timeout(PATIENCE, stream.read(&mut [0])).await,
        Ok(Ok(0) | Err(_))
    )
}

#[tokio::test]
async fn peers_that_dial_each_other_exchange_frames_and_reconnect() {
    let (mut a, mut b) = (
        Endpoint::new(1, "test").await,
        Endpoint::new(2, "test").await,
    );
    a.want(&b);
    b.want(&a);
    a.reach(&mut b, &(0..2_000_000).map(|i| i as u8).collect())
        .await;
    b.reach(&mut a, &"back".into()).await;
    a.network
        .peers()
        .iter()
        .for_each(|peer| peer.close("the test cut it"));
    a.reach(&mut b, &"again".into()).await;
}

#[tokio::test]
async fn another_genesis_is_refused_by_name() {
    let (a, b) = (
        Endpoint::new(1, "left").await,
        Endpoint::new(2, "right").await,
    );
    let error = a.raw(&b).await.unwrap_err().to_string();
    assert!(
        error.contains("genesis") && error.contains("\"left\"") && error.contains("\"right\""),
        "{error}"
    );
    assert!(b.network.peers().is_empty());
}

#[tokio::test]
async fn a_listener_with_another_identity_is_refused() {
    let (a, b) = (
        Endpoint::new(1, "test").await,
        Endpoint::new(2, "test").await,
    );
    let error = a
        .network
        .tls
        .connect(&b.address, PeerId([7; 32]))
        .await
        .unwrap_err()
        .to_string();
    assert!(error.contains(&b.network.me.to_string()), "{error}");
}

#[tokio::test]
async fn an_oversized_malformed_or_flooding_peer_is_banned() {
    let node = Endpoint::new(1, "test").await;
    let oversized = (MAX_FRAME as u32 + 1).to_be_bytes().to_vec();
    let offences = [oversized, vec![0; 4], [0, 0, 0, 1, 0].repeat(500_000)];
    for (key, offence) in (2..).zip(offences) {
        let guest = Endpoint::new(key, "test").await;
        let mut stream = guest.raw(&node).await.unwrap();
        // The node may hang up before all of it is written.
        let _ = stream.write_all(&offence).await;
        let _ = stream.flush().await;
        assert!(is_cut_off(stream).await);
        assert!(is_cut_off(guest.raw(&node).await.unwrap()).await);
        assert!(node.network.table().is_banned(&guest.network.me));
        node.network
            .set_members([(guest.network.me, String::new())], &node.handler);
        assert!(!node.network.table().is_banned(&guest.network.me));
    }
}

#[tokio::test]
async fn a_peer_is_not_read_while_its_frames_wait_in_a_queue() {
    let (mut node, guest) = (
        Endpoint::new(1, "test").await,
        Endpoint::new(2, "test").await,
    );
    let mut stream = guest.raw(&node).await.unwrap();
    let frame = [&600_000u32.to_be_bytes()[..], &vec![0; 600_000]].concat();
    tokio::spawn(async move {
        stream.write_all(&frame.repeat(2)).await.unwrap();
        stream.flush().await.unwrap();
        sleep(PATIENCE).await;
    });
    let first = node.inbox.recv().await.unwrap();
    assert!(
        timeout(Duration::from_millis(300), node.inbox.recv())
            .await
            .is_err()
    );
    drop(first);
    assert!(
        timeout(PATIENCE, node.inbox.recv())
            .await
            .unwrap()
            .is_some()
    );
}

#[tokio::test]
async fn frames_for_a_peer_that_does_not_read_are_dropped() {
    let (node, guest) = (
        Endpoint::new(1, "test").await,
        Endpoint::new(2, "test").await,
    );
    let mut stream = guest.raw(&node).await.unwrap();
    while node.network.peers().is_empty() {
        sleep(Duration::from_millis(10)).await;
    }
    let (peer, frame) = (
        node.network.peers().remove(0),
        Bytes::from(vec![0; 1 << 20]),
    );
    (0..1000).for_each(|_| peer.send(frame.clone()));
    peer.push("end".into());
    let mut delivered = 0;
    while stream.read_u32().await.unwrap() == 1 << 20 {
        stream.read_exact(&mut vec![0; 1 << 20]).await.unwrap();
        delivered += 1;
    }
    assert_eq!(delivered, 2);
}

#[tokio::test]
async fn a_guests_large_frame_is_skipped() {
    let (mut node, guest) = (
        Endpoint::new(1, "test").await,
        Endpoint::new(2, "test").await,
    );
    let mut stream = guest.raw(&node).await.unwrap();
    for frame in [&vec![0; 2 << 20][..], b"small"] {
        stream.write_u32(frame.len() as u32).await.unwrap();
        stream.write_all(frame).await.unwrap();
    }
    stream.flush().await.unwrap();
    assert_eq!(
        timeout(PATIENCE, node.inbox.recv())
            .await
            .unwrap()
            .unwrap()
            .1,
        "small"
    );
}

#[tokio::test]
async fn guests_cannot_take_a_members_place() {
    let (mut node, member) = (
        Endpoint::new(1, "test").await,
        Endpoint::new(2, "test").await,
    );
    node.network
        .set_members([(member.network.me, String::new())], &node.handler);
    let _seats = node
        .network
        .guest_seats
        .clone()
        .acquire_many_owned(MAX_GUESTS as u32)
        .await
        .unwrap();
    assert!(is_cut_off(Endpoint::new(3, "test").await.raw(&node).await.unwrap()).await);
    member.want(&node);
    member.reach(&mut node, &"vote".into()).await;
}
