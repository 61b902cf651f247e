//! A bound on open connections, shared with the node. Not a stable API.

use std::{
    collections::VecDeque,
    io,
    net::SocketAddr,
    pin::Pin,
    task::{Context, Poll},
};

use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::{TcpListener, TcpStream},
    sync::oneshot,
};

/// Past its limit it closes the oldest connection, so that idle ones lock nobody out.
/// Dropping it closes them all.
pub(crate) struct Roster {
    limit: usize,
    open: VecDeque<oneshot::Sender<()>>,
}

impl Roster {
    pub(crate) fn new(limit: usize) -> Self {
        Self {
            limit,
            open: VecDeque::new(),
        }
    }

    pub(crate) fn admit<S>(&mut self, stream: S) -> Connection<S> {
        self.open.retain(|connection| !connection.is_closed());
        if self.open.len() >= self.limit {
            self.open.pop_front();
        }
        let (kept, evicted) = oneshot::channel();
        self.open.push_back(kept);
        Connection {
            stream,
            evicted: Some(evicted),
        }
    }
}

/// A listener for axum that keeps only its newest connections, and closes them when dropped.
pub struct Bounded {
    listener: TcpListener,
    roster: Roster,
}

impl Bounded {
    /// Keeps at most `limit` connections open.
    pub fn new(listener: TcpListener, limit: usize) -> Self {
        Self {
            listener,
            roster: Roster::new(limit),
        }
    }
}

impl axum::serve::Listener for Bounded {
    type Io = Connection;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Connection, SocketAddr) {
        let (stream, address) = axum::serve::Listener::accept(&mut self.listener).await;
        // Only a connection that is already dead refuses the option.
        let _ = stream.set_nodelay(true);
        (self.roster.admit(stream), address)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }
}

/// A stream that fails once it has been evicted.
pub struct Connection<S = TcpStream> {
    stream: S,
    /// Completes when the roster lets go of this connection.
    evicted: Option<oneshot::Receiver<()>>,
}

impl<S> tonic::transport::server::Connected for Connection<S> {
    type ConnectInfo = ();

    fn connect_info(&self) {}
}

impl<S: Unpin> Connection<S> {
    fn stream(&mut self, cx: &mut Context<'_>) -> io::Result<Pin<&mut S>> {
        self.evicted
            .take_if(|evicted| Pin::new(evicted).poll(cx).is_ready());
        match self.evicted {
            Some(_) => Ok(Pin::new(&mut self.stream)),
            None => Err(io::ErrorKind::ConnectionAborted.into()),
        }
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Connection<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.stream(cx)?.poll_read(cx, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Connection<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.stream(cx)?.poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.stream(cx)?.poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream(cx)?.poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream(cx)?.poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use axum::serve::Listener;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    #[tokio::test]
    async fn the_oldest_connection_makes_room_for_a_new_one() {
        let mut listener = Bounded::new(TcpListener::bind("127.0.0.1:0").await.unwrap(), 2);
        let (mut clients, mut readers) = (Vec::new(), Vec::new());
        for _ in 0..3 {
            clients.push(
                TcpStream::connect(listener.local_addr().unwrap())
                    .await
                    .unwrap(),
            );
            let (mut connection, _) = listener.accept().await;
            readers.push(tokio::spawn(async move { connection.read_u8().await.ok() }));
        }
        assert_eq!(readers.remove(0).await.unwrap(), None);
        for (client, reader) in clients[1..].iter_mut().zip(readers) {
            client.write_u8(7).await.unwrap();
            assert_eq!(reader.await.unwrap(), Some(7));
        }
    }
}
