//! TLS and mutual TLS.

use std::path::{Path, PathBuf};

use quorate_aggsvc::{Bytes, ClientTls, Error, Verdict};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use crate::{
    fixtures::{client, set},
    process::{Outcome, Sidecar, aggsvc},
};

/// Writes NAME-ca.pem, and NAME.pem with NAME.key, which it certifies for 127.0.0.1.
fn write_authority(folder: &Path, name: &str) {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, name);
    let authority = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let leaf = CertificateParams::new(["127.0.0.1".to_owned()])
        .unwrap()
        .signed_by(&key, &authority)
        .unwrap();
    for (suffix, pem) in [
        ("-ca.pem", authority.pem()),
        (".pem", leaf.pem()),
        (".key", key.serialize_pem()),
    ] {
        std::fs::write(folder.join(format!("{name}{suffix}")), pem).unwrap();
    }
}

fn authorities() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for name in ["server", "client", "stranger"] {
        write_authority(folder.path(), name);
    }
    folder
}

fn serve_tls(folder: &Path, flags: &[&str]) -> std::process::Command {
    let mut command = aggsvc(&[
        "serve",
        "--listen",
        "127.0.0.1:0",
        "--tls-cert",
        "server.pem",
    ]);
    command.args(flags).current_dir(folder);
    command
}

async fn is_served(
    address: &str,
    folder: &Path,
    trusts: Option<&str>,
    shows: Option<&str>,
) -> bool {
    let file = |name: Option<&str>, suffix: &str| -> Option<PathBuf> {
        Some(folder.join(format!("{}{suffix}", name?)))
    };
    let mut tls = ClientTls::default();
    (tls.ca, tls.cert, tls.key) = (
        file(trusts, "-ca.pem"),
        file(shows, ".pem"),
        file(shows, ".key"),
    );
    let client = client(&[address], |config| {
        (config.tls, config.fallback) = (tls, false)
    });
    match client.verify_batch(vec![set(0, "m")], Bytes::new()).await {
        Ok(verdicts) => verdicts == [Verdict::Valid],
        Err(Error::Unavailable(_)) => false,
        Err(other) => panic!("{other}"),
    }
}

#[tokio::test]
async fn mutual_tls_admits_only_certified_clients() {
    let folder = authorities();
    let folder = folder.path();
    let sidecar = Sidecar::spawn(&mut serve_tls(
        folder,
        &[
            "--tls-key",
            "server.key",
            "--tls-client-ca",
            "client-ca.pem",
        ],
    ));
    for (trusts, shows, served) in [
        (None, None, false),
        (Some("server"), None, false),
        (Some("server"), Some("stranger"), false),
        (Some("stranger"), Some("client"), false),
        (Some("server"), Some("client"), true),
    ] {
        assert_eq!(
            is_served(&sidecar.address, folder, trusts, shows).await,
            served,
            "{trusts:?} {shows:?}"
        );
    }
    assert_eq!(sidecar.metric("aggsvc_items_total").await, 1.0);
}

#[tokio::test]
async fn plain_tls_admits_any_client_that_trusts_it() {
    let folder = authorities();
    let sidecar = Sidecar::spawn(&mut serve_tls(folder.path(), &["--tls-key", "server.key"]));
    // A connection that never begins its handshake holds up nobody else.
    let _silent = std::net::TcpStream::connect(&sidecar.address).unwrap();
    assert!(
        is_served(
            &format!("https://{}", sidecar.address),
            folder.path(),
            Some("server"),
            None
        )
        .await
    );
}

#[test]
fn bad_tls_files_are_named() {
    let folder = authorities();
    for (flags, cause) in [
        (&["--tls-key", "absent.key"][..], "absent.key"),
        (
            &["--tls-key", "client.pem"],
            "client.pem: not an unencrypted PEM private key",
        ),
        (
            &["--tls-key", "client.key"],
            "cannot use server.pem with client.key",
        ),
        (
            &["--tls-key", "server.key", "--tls-client-ca", "client.key"],
            "client.key: not a PEM certificate",
        ),
    ] {
        Outcome::of(&mut serve_tls(folder.path(), flags), b"").assert_trouble(cause);
    }
    Outcome::of(
        &mut aggsvc(&["verify", "sets", "-", "--aggsvc", "https://127.0.0.1:1"]),
        b"",
    )
    .assert_trouble("--aggsvc-ca");
}
