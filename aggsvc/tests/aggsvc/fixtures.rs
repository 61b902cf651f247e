//! Keys, votes and certificates, as the client library takes them.

use std::time::Duration;

use quorate_aggsvc::*;

pub const BLOCK: &str = "block";

pub fn key(index: u32) -> SecretKey {
    let mut seed = [7; 32];
    seed[..4].copy_from_slice(&index.to_le_bytes());
    SecretKey::from_seed(&seed)
}

pub fn public_key(index: u32) -> Bytes {
    key(index).public_key().to_vec().into()
}

pub fn sign(index: u32, message: &str) -> Bytes {
    key(index).sign(message.as_bytes(), SIGNATURE_DST).into()
}

pub fn set(index: u32, message: &str) -> SignatureSet {
    SignatureSet {
        public_keys: vec![public_key(index)],
        message: message.to_owned().into(),
        signature: sign(index, message),
    }
}

pub fn wrong_set() -> SignatureSet {
    SignatureSet {
        message: "not what was signed".into(),
        ..set(0, BLOCK)
    }
}

pub fn committee(size: u32) -> CommitteeHandle {
    let members = (0..size)
        .map(|index| key(index).prove_possession())
        .collect();
    CommitteeHandle::new(CommitteeSpec {
        members,
        ..CommitteeSpec::default()
    })
    .unwrap()
}

pub fn votes(signers: impl IntoIterator<Item = u32>) -> Vec<VoteGroup> {
    let votes = signers.into_iter().map(|signer| Vote {
        signer,
        signature: sign(signer, BLOCK),
    });
    vec![VoteGroup {
        message: BLOCK.into(),
        votes: votes.collect(),
    }]
}

pub fn client(addresses: &[&str], adjust: impl FnOnce(&mut ClientConfig)) -> Client {
    let mut config = ClientConfig::default();
    config.addresses = addresses
        .iter()
        .map(|address| address.parse().unwrap())
        .collect();
    // Only a test of timeouts should see one, however loaded the machine.
    config.timeout = Duration::from_secs(60);
    config.engine.kernels.threads = 1;
    adjust(&mut config);
    Client::new(config).unwrap()
}

pub async fn eventually(what: &str, mut condition: impl AsyncFnMut() -> bool) {
    let wait = async {
        while !condition().await {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(120), wait)
        .await
        .unwrap_or_else(|_| panic!("timed out waiting until {what}"));
}
