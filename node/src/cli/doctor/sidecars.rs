//! Whether each sidecar answers, and answers rightly.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use quorate_aggsvc::{
    Address, Bytes, Client, ClientConfig, SIGNATURE_DST, SecretKey, SignatureSet, Verdict,
};

use super::{Findings, Status};
use crate::cli::output::count;
use crate::cli::{STARTUP_GRACE, STARTUP_POLL};
use crate::config::Settings;

const PATIENCE: Duration = Duration::from_secs(10);

pub(super) async fn examine(settings: &Settings, findings: &mut Findings) {
    if settings.aggsvc.is_empty() {
        let detail = "none is named, so a node uses the embedded engine";
        findings.add("sidecar", Status::Ok, detail);
    }
    for address in &settings.aggsvc {
        findings.note("sidecar", try_sidecar(address, settings).await);
    }
}

async fn try_sidecar(address: &Address, settings: &Settings) -> Result<String> {
    let mut config = ClientConfig::default();
    config.addresses = vec![address.clone()];
    config.fallback = false;
    config.tls = settings.aggsvc_tls.clone();
    let client = Client::new(config)?;
    let attempts = async {
        let give_up = Instant::now() + STARTUP_GRACE;
        while client.info().await.is_err() && Instant::now() < give_up {
            tokio::time::sleep(STARTUP_POLL).await;
        }
        try_out(&client).await
    };
    let outcome = tokio::time::timeout(PATIENCE, attempts).await;
    match outcome.with_context(|| format!("{address} gave no answer within {PATIENCE:?}")) {
        Ok(Ok(description)) => Ok(format!("{address}: {description}")),
        Ok(Err(error)) if !error.is::<quorate_aggsvc::Error>() => {
            Err(error.context(address.to_string()))
        }
        Ok(Err(silence)) | Err(silence) => Err(anyhow!(
            "{silence:#}; start it with `aggsvc serve`, or correct --aggsvc"
        )),
    }
}

/// Has one good and one bad signature judged, by a fresh key so that no answer can be prepared.
pub(super) async fn try_out(client: &Client) -> Result<String> {
    let key = SecretKey::generate();
    let signature = key.sign(b"signed", SIGNATURE_DST).compressed();
    let set = |message: &'static str| SignatureSet {
        public_keys: vec![key.public_key().to_vec().into()],
        message: message.into(),
        signature: signature.to_vec().into(),
    };
    let info = client.info().await?;
    let (sets, asked) = (vec![set("signed"), set("not signed")], Instant::now());
    ensure!(
        client.verify_batch(sets, Bytes::new()).await? == [Verdict::Valid, Verdict::WrongSignature],
        "it gave a wrong verdict, so do not use it"
    );
    Ok(format!(
        "release {}, {} on {}, judged two signatures rightly in {:.1?}",
        info.version,
        info.backend,
        count(info.threads as u64, "thread"),
        asked.elapsed()
    ))
}
