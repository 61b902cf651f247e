//! `quorate init` and `quorate keys`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use quorate_kernels::SecretKey;
use serde_json::json;

use super::parse_public_key;
use crate::cli::Place;
use crate::config::files::{self, Readers, to_hex};
use crate::config::{Genesis, Home, Settings, SettingsArgs};
use crate::keys::{Keystore, Registration, Strength};

#[derive(Debug, clap::Args)]
#[command(after_help = "The settings given are written to config.toml. \
A validator then needs `quorate keys generate` or `quorate keys import`.

Example:
  quorate init --home node --genesis genesis.json --peer-listen 0.0.0.0:26600")]
pub(crate) struct InitArgs {
    #[command(flatten)]
    place: Place,
    /// The genesis file of the network to join, which is copied into the home
    #[arg(long, value_name = "FILE")]
    genesis: Option<PathBuf>,
    #[command(flatten)]
    settings: SettingsArgs,
}

#[derive(Debug, clap::Subcommand)]
pub(in crate::cli) enum Command {
    /// Make a BLS key, and print its public key
    #[command(
        after_help = "Example:\n  quorate keys generate --home node --password-file password.txt"
    )]
    Generate {
        /// Holds the keystore's password [default: the file that config.toml names, or else a
        /// random password that is kept in the home]
        #[arg(long, env = "QUORATE_PASSWORD_FILE", value_name = "FILE")]
        password_file: Option<PathBuf>,
        #[command(flatten)]
        place: Place,
    },
    /// Take an EIP-2335 keystore into a home, and print its public key
    #[command(after_help = "Example:
  quorate keys import keystore.json --password-file password.txt --home node")]
    Import {
        /// The keystore
        file: PathBuf,
        /// Holds its password. The node reads this file at each start
        #[arg(long, env = "QUORATE_PASSWORD_FILE", value_name = "FILE")]
        password_file: PathBuf,
        #[command(flatten)]
        place: Place,
    },
    /// Print a home's public keys
    #[command(after_help = "Example:\n  quorate keys show --home node")]
    Show(Place),
    /// Write the public file from which a node joins a chain, in genesis or by `tx register`
    #[command(after_help = "Example:
  quorate keys prove --home node --chain-id main --address node.example.org:26600 --out node.json")]
    Prove {
        /// The chain's name [default: that of the home's genesis]
        #[arg(long, value_name = "NAME")]
        chain_id: Option<String>,
        /// The account that bonds the stake, in hex [default: the home's]
        #[arg(long, value_name = "ACCOUNT", value_parser = parse_public_key)]
        owner: Option<[u8; 32]>,
        /// The file to write [default: standard output]
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
        #[command(flatten)]
        prover: Prover,
        #[command(flatten)]
        place: Place,
    },
}

#[derive(Debug, clap::Args)]
pub(crate) struct Prover {
    /// Where peers reach the node [default: the home's peer_listen]
    #[arg(long, value_name = "HOST:PORT")]
    address: Option<String>,
    /// Holds the keystore's password [default: the home's]
    #[arg(long, env = "QUORATE_PASSWORD_FILE", value_name = "FILE")]
    password_file: Option<PathBuf>,
}

pub(super) fn init(args: InitArgs) -> Result<()> {
    let home = args.place.home();
    ensure!(
        !home.settings_path().exists(),
        "{} is already a home, and is left as it is",
        home.dir().display()
    );
    let mut settings = Settings::default();
    args.settings.override_in(&mut settings);
    settings.check()?;
    for path in settings.paths_mut() {
        *path = std::path::absolute(&path)?;
    }
    if let Some(path) = &args.genesis {
        let genesis = Genesis::load(path)?;
        if home.genesis().ok().as_ref() != Some(&genesis) {
            genesis.save(&home.genesis_path())?;
        }
    }
    home.complete(&settings)?;
    show(&args.place)
}

pub(super) fn run(command: Command) -> Result<()> {
    match command {
        Command::Generate {
            password_file,
            place,
        } => {
            let (home, key) = (place.keyless_home()?, SecretKey::generate());
            let named = match home.settings_path().exists() {
                true => home.settings()?.password_file,
                false => None,
            };
            match password_file.or(named) {
                Some(file) => {
                    let password = files::read_password(&file)?;
                    let is_blank = password.trim().is_empty();
                    ensure!(!is_blank, "{} holds no password", file.display());
                    let keystore = Keystore::encrypt(&key, &password, Strength::Standard)?;
                    install(&home, &keystore, &file)?;
                }
                None => {
                    home.complete(&Settings::default())?;
                    home.store_with_random_password(&key)?;
                }
            }
            place.print_key(&key)
        }
        Command::Import {
            file,
            password_file,
            place,
        } => {
            let (home, keystore) = (place.keyless_home()?, Keystore::load(&file)?);
            let key = (keystore.decrypt(&files::read_password(&password_file)?))
                .with_context(|| format!("cannot import {}", file.display()))?;
            install(&home, &keystore.completed(&key), &password_file)?;
            place.print_key(&key)
        }
        Command::Show(place) => show(&place),
        Command::Prove {
            chain_id,
            owner,
            out,
            prover,
            place,
        } => {
            let home = place.home();
            let chain_id = match chain_id {
                Some(chain_id) => chain_id,
                None if home.existing()?.genesis_path().exists() => home.genesis()?.chain_id,
                None => bail!("the home has no genesis.json yet: give --chain-id"),
            };
            let owner = match owner {
                Some(owner) => owner,
                None => home.account()?.public_key(),
            };
            let registration = prover.prove(&home, &chain_id, owner)?;
            let mut text = files::to_json(&registration)?;
            if let Some(path) = out {
                files::write_new(&path, &text, Readers::Everyone)?;
                text = format!("wrote {}, which holds no secret", path.display());
            }
            place.output.print(&json!(registration), text.trim_end())
        }
    }
}

fn install(home: &Home, keystore: &Keystore, password_file: &Path) -> Result<()> {
    home.complete(&Settings::default())?;
    let is_remembered = home.remember_password_file(password_file)?;
    keystore.save(&home.keystore_path())?;
    if !is_remembered {
        eprintln!("note: config.toml does not name this password; start with --password-file");
    }
    Ok(())
}

fn show(place: &Place) -> Result<()> {
    let home = place.home();
    let identity = home.identity()?.public_key();
    // An operator may keep the account's key elsewhere.
    let account = home.account_path().exists().then(|| home.account());
    let keystore = home.keystore()?.map(|keystore| keystore.public_key());
    place.output.print_fields(&json!({
        "public_key": keystore.transpose()?.flatten().map(to_hex),
        "identity": to_hex(identity),
        "account": account.transpose()?.map(|key| to_hex(key.public_key())),
    }))
}

impl Place {
    fn keyless_home(&self) -> Result<Home> {
        let home = self.home();
        ensure!(
            !home.keystore_path().exists(),
            "{} exists, and is never overwritten: use a new home",
            home.keystore_path().display()
        );
        Ok(home)
    }

    fn print_key(&self, key: &SecretKey) -> Result<()> {
        let public_key = to_hex(key.public_key());
        (self.output).print(&json!({ "public_key": public_key }), &public_key)
    }
}

impl Prover {
    pub(super) fn prove(
        self,
        home: &Home,
        chain_id: &str,
        owner: [u8; 32],
    ) -> Result<Registration> {
        let settings = home.settings_with(&SettingsArgs {
            password_file: self.password_file,
            ..Default::default()
        })?;
        let listen = settings.peer_listen;
        let dialable = (!listen.ip().is_unspecified()).then(|| listen.to_string());
        let address = (self.address.or(dialable))
            .with_context(|| format!("peers cannot dial {listen}: give --address"))?;
        let key = (home.validator_key(&settings)?)
            .context("the home has no BLS key: run `quorate keys generate` or `keys import`")?;
        Registration::prove(chain_id, &key, &home.identity()?, address.trim(), owner)
    }
}
