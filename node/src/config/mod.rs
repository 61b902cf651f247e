//! What a node reads before it starts: its home, the chain's genesis and its own settings.

mod data;
pub(crate) mod files;
mod genesis;
mod home;
mod settings;
pub mod testnet;

use quorate_consensus::MAX_ADDRESS_BYTES;

pub(crate) use data::Locked;
pub use genesis::{
    ChainArgs, ConsensusParams, Funding, Genesis, GenesisMember, GenesisProof, LedgerParams,
    NccuParams, Preset, Protocol, Schedule,
};
pub use home::Home;
pub(crate) use settings::SettingsArgs;
pub use settings::{Checkpoint, PeerAddress, Settings};

/// Checks that `address` is a `HOST:PORT` that is safe to dial and to print.
pub(crate) fn check_address(address: &str) -> Result<(), String> {
    if address.len() > MAX_ADDRESS_BYTES {
        return Err(format!(
            "the address is longer than {MAX_ADDRESS_BYTES} bytes"
        ));
    }
    let is_name = |host: &str| {
        !host.is_empty()
            && host
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte))
    };
    // Spelled out, because the answer is part of consensus and must not follow the standard
    // library's parser from release to release.
    let is_ipv6 = |host: &str| {
        host.strip_prefix('[')
            .and_then(|host| host.strip_suffix(']'))
            .is_some_and(|host| {
                host.contains(':')
                    && host
                        .bytes()
                        .all(|byte| byte.is_ascii_hexdigit() || b":.".contains(&byte))
            })
    };
    let is_port = |port: &str| {
        port.bytes().all(|byte| byte.is_ascii_digit())
            && port.parse::<u16>().is_ok_and(|port| port > 0)
    };
    match address.rsplit_once(':') {
        Some((host, port)) if (is_name(host) || is_ipv6(host)) && is_port(port) => Ok(()),
        _ => Err(format!("the address {address:?} is not HOST:PORT")),
    }
}

#[cfg(test)]
mod tests {
    use super::check_address;

    #[test]
    fn only_a_host_and_a_port_make_an_address() {
        for good in ["10.0.0.1:26600", "node-1.example.org:1", "[::1]:65535"] {
            assert_eq!(check_address(good), Ok(()));
        }
        for bad in ["", "host", ":1", "a:0", "a:+1", "a:65536", "::1:5", "<b>:1"] {
            assert!(check_address(bad).is_err(), "{bad}");
        }
    }
}
