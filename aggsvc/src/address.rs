//! Where a sidecar listens.

use std::{
    fmt,
    net::Ipv6Addr,
    path::{Path, PathBuf},
    str::FromStr,
};

use serde::{Deserialize, Serialize};

/// `HOST:PORT`, `http://HOST:PORT`, `https://HOST:PORT` or `unix:PATH`.
///
/// A bare `HOST:PORT` uses TLS when certificates are configured. It displays as it was written.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Address {
    text: String,
    pub(crate) socket: Socket,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Socket {
    /// `tls` is what the scheme demands, if there is one.
    Tcp {
        authority: String,
        tls: Option<bool>,
    },
    Unix(PathBuf),
}

/// Why a string is not an [`Address`].
#[derive(Debug, thiserror::Error)]
#[error("{text:?} {problem}; write HOST:PORT, http(s)://HOST:PORT or unix:PATH")]
pub struct AddressError {
    text: String,
    problem: &'static str,
}

impl Address {
    /// The `HOST:PORT` of a TCP address.
    pub fn authority(&self) -> Option<&str> {
        match &self.socket {
            Socket::Tcp { authority, .. } => Some(authority),
            Socket::Unix(_) => None,
        }
    }

    /// The path of a Unix socket.
    pub fn path(&self) -> Option<&Path> {
        match &self.socket {
            Socket::Tcp { .. } => None,
            Socket::Unix(path) => Some(path),
        }
    }
}

impl FromStr for Address {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let text = text.trim().to_owned();
        match parse(&text) {
            Ok(socket) => Ok(Self { text, socket }),
            Err(problem) => Err(AddressError { text, problem }),
        }
    }
}

fn parse(text: &str) -> Result<Socket, &'static str> {
    if let Some(path) = text.strip_prefix("unix:") {
        return match path.strip_prefix("//").unwrap_or(path) {
            "" => Err("has no path"),
            path => Ok(Socket::Unix(path.into())),
        };
    }
    let (tls, rest) = match text.split_once("://") {
        None => (None, text),
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("http") => (Some(false), rest),
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("https") => (Some(true), rest),
        Some(_) => return Err("has an unknown scheme"),
    };
    let authority = rest.strip_suffix('/').unwrap_or(rest);
    let (host, port) = authority.rsplit_once(':').ok_or("has no port")?;
    if port.starts_with('+') || port.parse::<u16>().is_err() {
        return Err("has no port from 0 to 65535");
    }
    let is_host = match host
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
    {
        Some(ip) => ip.parse::<Ipv6Addr>().is_ok(),
        None => {
            !host.is_empty()
                && host
                    .bytes()
                    .all(|b| b.is_ascii_alphanumeric() || b"-._".contains(&b))
        }
    };
    if !is_host {
        return Err("has no valid host");
    }
    Ok(Socket::Tcp {
        authority: authority.to_owned(),
        tls,
    })
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

impl TryFrom<String> for Address {
    type Error = AddressError;

    fn try_from(text: String) -> Result<Self, AddressError> {
        text.parse()
    }
}

impl From<Address> for String {
    fn from(address: Address) -> Self {
        address.text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_parses_and_displays_as_written() {
        let tcp = |authority: &str, tls| Socket::Tcp {
            authority: authority.into(),
            tls,
        };
        for (text, socket) in [
            ("127.0.0.1:1", tcp("127.0.0.1:1", None)),
            ("[::1]:80", tcp("[::1]:80", None)),
            ("http://localhost:80/", tcp("localhost:80", Some(false))),
            ("https://localhost:443", tcp("localhost:443", Some(true))),
            ("unix:a.sock", Socket::Unix("a.sock".into())),
            ("unix:///run/a.sock", Socket::Unix("/run/a.sock".into())),
        ] {
            let address: Address = text.parse().unwrap();
            assert_eq!(
                (address.to_string().as_str(), address.socket),
                (text, socket)
            );
        }
    }

    #[test]
    fn a_bad_address_is_refused_with_its_cause() {
        for (text, cause) in [
            ("localhost", "no port"),
            ("localhost:65536", "no port"),
            (":80", "no valid host"),
            ("::1:80", "no valid host"),
            ("ftp://localhost:21", "scheme"),
            ("unix:", "no path"),
        ] {
            let error = text.parse::<Address>().unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
