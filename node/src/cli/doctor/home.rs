//! A home's files and ports, read by the code that `quorate start` reads them with.

use std::os::unix::fs::PermissionsExt;

use anyhow::{Result, ensure};
use quorate_aggsvc::{Client, ClientConfig};

use super::{Findings, Status};
use crate::cli::fetch;
use crate::cli::output::count;
use crate::config::files::to_hex;
use crate::config::{Genesis, Home, Locked, Settings, SettingsArgs};
use crate::store::{Scrutiny, Store};
use crate::wal::Inspection;
use crate::{NodeStatus, ledger, node};

/// Returns the settings, if they can be read.
pub(super) async fn examine(
    home: &Home,
    overrides: &SettingsArgs,
    findings: &mut Findings,
) -> Option<Settings> {
    findings.unless_failed("home", home.existing())?;
    let settings = findings.unless_failed("settings", home.settings_with(overrides));
    let genesis = findings.unless_failed("genesis", home.genesis());
    if let Some(genesis) = &genesis {
        findings.note("genesis", check_genesis(genesis).await);
        if genesis.application != ledger::NAME {
            let detail = format!(
                "the application is {:?}, so run the program that has it, not `quorate start`",
                genesis.application
            );
            findings.add("genesis", Status::Warning, detail);
        }
    }
    if let Some(settings) = &settings {
        findings.add("settings", Status::Ok, "every setting is understood");
        findings.note("keys", check_keys(home, settings, genesis.as_ref()));
        warn_of_exposure(home, settings, findings);
    }
    findings.note("signing record", check_record(home));

    match home.lock_for_reading() {
        Err(error) if error.is::<Locked>() => {
            if let Some(settings) = &settings {
                ask_running_node(home, settings, findings);
            }
        }
        lock => {
            if let (Some(_lock), Some(genesis)) = (findings.unless_failed("store", lock), &genesis)
            {
                findings.note("store", check_store(home, genesis));
            }
            if let Some(settings) = &settings {
                try_ports(settings, findings).await;
            }
        }
    }
    settings
}

async fn check_genesis(genesis: &Genesis) -> Result<String> {
    genesis
        .verify_keys(&Client::new(ClientConfig::default())?)
        .await?;
    Ok(format!(
        "chain {}, hash {}, every key proved",
        genesis.chain_id,
        genesis.hash()
    ))
}

fn check_keys(home: &Home, settings: &Settings, genesis: Option<&Genesis>) -> Result<String> {
    let identity = home.identity()?.public_key();
    let key = home.validator_key(settings)?.map(|key| key.public_key());
    let members = genesis
        .iter()
        .flat_map(|genesis| genesis.members())
        .filter(|(_, member)| member.identity == identity || Some(member.public_key) == key);
    let mut role = match key {
        Some(_) => "the BLS key opens, and genesis does not name it".into(),
        None => "no BLS key, so the node observes".into(),
    };
    for (place, member) in members {
        ensure!(
            (member.identity, Some(member.public_key)) == (identity, key),
            "this home has only one of the two keys of {place} in genesis, so it cannot vote; \
             restore the other in {}",
            home.dir().join("keys").display()
        );
        role = format!("the BLS key opens, and is that of {place} in genesis");
    }
    Ok(format!("identity {}; {role}", to_hex(identity)))
}

fn warn_of_exposure(home: &Home, settings: &Settings, findings: &mut Findings) {
    let password = home.password_path(settings);
    for path in [
        home.identity_path(),
        home.account_path(),
        home.keystore_path(),
        password,
    ] {
        if (path.metadata()).is_ok_and(|found| found.permissions().mode() & 0o006 != 0) {
            let detail = format!("{} is open to every user; chmod it to 600", path.display());
            findings.add("keys", Status::Warning, detail);
        }
    }
    for address in [settings.grpc_listen, settings.http_listen] {
        if !address.ip().is_loopback() {
            let detail = format!(
                "{address} is beyond loopback and has no authentication; keep it behind a firewall"
            );
            findings.add("ports", Status::Warning, detail);
        }
    }
}

fn check_record(home: &Home) -> Result<String> {
    home.expect_signing_record()?;
    if !home.wal_path().exists() {
        return Ok("none yet".into());
    }
    let found = Inspection::of(&home.wal_path())?;
    found.damage.map_or(Ok(()), Err)?;
    Ok(format!("{} entries", found.records.len()))
}

fn check_store(home: &Home, genesis: &Genesis) -> Result<String> {
    let path = home.store_path();
    if !path.exists() {
        return Ok("none yet".into());
    }
    let (config, founders) = (genesis.consensus_config(), genesis.committee()?);
    let store = Store::inspect(&path, Scrutiny::Usual, &config, founders)?;
    store.read(|chain| chain.anchor())?;
    Ok(match store.read(|chain| chain.heights())? {
        Some((first, last)) => {
            format!("blocks {first} to {last}; `quorate verify-chain` audits them")
        }
        None => "no blocks yet".into(),
    })
}

async fn try_ports(settings: &Settings, findings: &mut Findings) {
    // All are held until the end, so that two settings with one port are caught.
    let mut held = Vec::new();
    for (setting, mut address) in [
        ("peer_listen", settings.peer_listen),
        ("grpc_listen", settings.grpc_listen),
        ("http_listen", settings.http_listen),
    ] {
        let listener = node::listen(&mut address, setting).await;
        if let Some(listener) = findings.unless_failed("ports", listener) {
            findings.add("ports", Status::Ok, format!("{setting} {address} is free"));
            held.push(listener);
        }
    }
}

/// A running node holds the store and the ports, so it is asked instead.
fn ask_running_node(home: &Home, settings: &Settings, findings: &mut Findings) {
    let ask = || {
        let status: NodeStatus = fetch(settings.http_listen, "status")?;
        let is_ours = status.identity == to_hex(home.identity()?.public_key());
        ensure!(is_ours, "another node has {}", settings.http_listen);
        Ok(status)
    };
    let (status, detail) = match ask() {
        Ok(node) => {
            let (status, state) = match node.ready {
                true => (Status::Ok, "ready"),
                false if node.syncing => (Status::Warning, "syncing"),
                false => (Status::Warning, "short of peers"),
            };
            let (height, peers) = (node.committed_height, count(node.peers as u64, "peer"));
            (
                status,
                format!("running and {state}, at height {height} with {peers}"),
            )
        }
        Err(error) => (
            Status::Warning,
            format!("running, but not at its --http-listen: {error:#}"),
        ),
    };
    findings.add("node", status, detail);
}
