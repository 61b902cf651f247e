//! The binary's GPU flags. With the feature `gpu`, these fail if there is no adapter.

use crate::process::{Outcome, aggsvc};

fn run(arguments: &[&str]) -> Outcome {
    Outcome::of(&mut aggsvc(arguments), b"")
}

#[cfg(not(feature = "gpu"))]
#[test]
fn without_the_feature_each_flag_says_how_to_get_it() {
    for arguments in [
        &["devices"][..],
        &["serve", "--backend", "gpu"],
        &["serve", "--gpu-adapter", "0"],
    ] {
        run(arguments).assert_trouble(
            "gpu back end is not built into this binary: build it with `--features gpu`",
        );
    }
}

#[cfg(feature = "gpu")]
#[test]
fn a_missing_or_unknown_adapter_stops_the_start() {
    let names = run(&["devices", "--json"]).column("name");
    let flags = ["serve", "--backend", "gpu", "--gpu-adapter", "no such card"];
    run(&flags).assert_trouble(names[0].as_str().unwrap());

    if cfg!(target_os = "linux") {
        let mut without_drivers = aggsvc(&flags[..3]);
        without_drivers.env("VK_ICD_FILENAMES", "/nonexistent.json");
        Outcome::of(&mut without_drivers, b"").assert_trouble("no GPU adapter found");
    }
}

#[cfg(feature = "gpu")]
#[tokio::test]
async fn a_sidecar_on_the_gpu_says_so_and_counts_its_work() {
    use quorate_aggsvc::{
        Bytes, Client, ClientConfig, SIGNATURE_DST, SecretKey, SignatureSet, Verdict,
    };

    let sidecar = crate::process::Sidecar::start(&["--backend", "gpu", "--gpu-adapter", "0"]);
    let mut config = ClientConfig::default();
    config.addresses = vec![sidecar.address.parse().unwrap()];
    config.fallback = false;
    config.timeout = std::time::Duration::from_secs(120);
    let client = Client::new(config).unwrap();
    assert_eq!(client.info().await.unwrap().backend, "gpu");

    let before = sidecar.metric("aggsvc_gpu_items_total").await;
    let key = SecretKey::generate();
    let sets = ["signed", "not signed"].map(|message| SignatureSet {
        public_keys: vec![key.public_key().to_vec().into()],
        message: message.into(),
        signature: key.sign(b"signed", SIGNATURE_DST).into(),
    });
    let verdicts = client
        .verify_batch(sets.to_vec(), Bytes::new())
        .await
        .unwrap();
    assert_eq!(verdicts, [Verdict::Valid, Verdict::WrongSignature]);
    assert_eq!(sidecar.metric("aggsvc_gpu_items_total").await, before + 2.0);
    assert_eq!(sidecar.metric("aggsvc_gpu_in_use").await, 1.0);
    assert_eq!(
        sidecar
            .metric("aggsvc_gpu_fallbacks_total{reason=\"lost\"}")
            .await,
        0.0
    );
}
