//! The sockets that the sidecar listens on.

use std::{
    fs, io,
    os::unix::fs::FileTypeExt,
    path::{Path, PathBuf},
    time::Duration,
};

use futures_util::{Stream, StreamExt};
use tokio::net::{TcpListener, UnixListener, UnixStream};

use super::ServerConfig;
use crate::{
    Address, SetupError,
    address::Socket,
    connections::{Connection, Roster},
};

/// After a failed accept, which usually means that file descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub(super) enum Listener {
    Tcp(TcpListener),
    Unix(UnixListener, SocketFile),
}

/// Removes a Unix socket's file when dropped.
pub(super) struct SocketFile(PathBuf);

impl Drop for SocketFile {
    fn drop(&mut self) {
        fs::remove_file(&self.0).ok();
    }
}

impl Listener {
    /// Also returns the address with its real port.
    pub(super) async fn bind(config: &ServerConfig) -> Result<(Self, Address), SetupError> {
        let address = &config.listen;
        let fail = |cause: &dyn std::fmt::Display| {
            SetupError::new(format!("cannot listen on {address}: {cause}"))
        };
        let unbound = |error: io::Error| match error.kind() {
            io::ErrorKind::AddrInUse => fail(&format!(
                "{error}; stop what listens there, or choose another address with --listen"
            )),
            _ => fail(&error),
        };
        match (&address.socket, config.tls.is_some()) {
            (Socket::Unix(_), true) => Err(fail(
                &"a Unix socket takes no TLS; its folder's permissions protect it",
            )),
            (
                Socket::Tcp {
                    tls: Some(false), ..
                },
                true,
            ) => Err(fail(&"http:// contradicts --tls-cert")),
            (
                Socket::Tcp {
                    tls: Some(true), ..
                },
                false,
            ) => Err(fail(&"https:// needs --tls-cert and --tls-key")),
            (Socket::Unix(path), false) => {
                let listener = bind_unix(path).await.map_err(unbound)?;
                Ok((
                    Self::Unix(listener, SocketFile(path.clone())),
                    address.clone(),
                ))
            }
            (Socket::Tcp { authority, .. }, has_tls) => {
                let sockets: Vec<_> = tokio::net::lookup_host(authority)
                    .await
                    .map_err(|error| fail(&error))?
                    .collect();
                let is_exposed = sockets
                    .iter()
                    .any(|socket| !socket.ip().to_canonical().is_loopback());
                if is_exposed && !has_tls && !config.allow_plaintext {
                    return Err(fail(
                        &"beyond loopback, callers need TLS to trust the verdicts; give --tls-cert and --tls-key, or --allow-plaintext",
                    ));
                }
                let listener = TcpListener::bind(&sockets[..]).await.map_err(unbound)?;
                let bound = listener.local_addr().map_err(|error| fail(&error))?;
                Ok((
                    Self::Tcp(listener),
                    bound.to_string().parse().map_err(|error| fail(&error))?,
                ))
            }
        }
    }
}

/// Takes over the socket of a sidecar that was killed, but no other file.
async fn bind_unix(path: &Path) -> io::Result<UnixListener> {
    if let Ok(metadata) = fs::symlink_metadata(path) {
        if !metadata.file_type().is_socket() {
            return Err(io::Error::other(
                "a file that is not a socket is in the way",
            ));
        }
        if UnixStream::connect(path)
            .await
            .is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
        {
            fs::remove_file(path)?;
        }
    }
    UnixListener::bind(path)
}

/// Enters each connection in `roster`, and pauses after each failure, where tonic alone would spin.
pub(super) fn admitted<T>(
    connections: impl Stream<Item = io::Result<T>>,
    roster: &mut Roster,
) -> impl Stream<Item = io::Result<Connection<T>>> {
    let accepted = connections.filter_map(async |connection| {
        if let Err(error) = &connection {
            tracing::warn!(%error, "cannot accept a connection");
            tokio::time::sleep(ACCEPT_PAUSE).await;
        }
        connection.ok()
    });
    accepted.map(|stream| Ok(roster.admit(stream)))
}
