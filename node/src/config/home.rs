//! The folder that holds one node's settings, keys and data.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use quorate_aggsvc::settings::mistyped_variables;
use quorate_kernels::SecretKey;
use zeroize::Zeroizing;

use super::files::{self, Readers};
use super::{Genesis, Settings, SettingsArgs};
use crate::keys::{Ed25519Key, Keystore, Strength, random_bytes};

/// A node's folder.
///
/// ```text
/// config.toml           settings
/// genesis.json          the chain
/// keys/identity.key     Ed25519: connections and proposals
/// keys/account.key      Ed25519: the operator's ledger account
/// keys/validator.json   BLS: votes, as an EIP-2335 keystore; an observer needs none
/// keys/password         the keystore's password, unless `password_file` names another file
/// data/                 blocks, state and the signing record
/// ```
#[derive(Clone, Debug)]
pub struct Home {
    dir: PathBuf,
}

impl Home {
    /// Names a home without touching the disk.
    pub fn new(dir: impl Into<PathBuf>) -> Self {
        Self { dir: dir.into() }
    }

    /// The folder itself.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// Where the genesis file goes.
    pub fn genesis_path(&self) -> PathBuf {
        self.dir.join("genesis.json")
    }

    /// Where the settings go.
    pub(crate) fn settings_path(&self) -> PathBuf {
        self.dir.join("config.toml")
    }

    pub(crate) fn identity_path(&self) -> PathBuf {
        self.dir.join("keys/identity.key")
    }

    pub(crate) fn account_path(&self) -> PathBuf {
        self.dir.join("keys/account.key")
    }

    pub(crate) fn keystore_path(&self) -> PathBuf {
        self.dir.join("keys/validator.json")
    }

    pub(crate) fn password_path(&self, settings: &Settings) -> PathBuf {
        (settings.password_file.clone()).unwrap_or_else(|| self.dir.join("keys/password"))
    }

    /// Reads and checks the genesis file.
    pub fn genesis(&self) -> Result<Genesis> {
        let path = self.genesis_path();
        self.existing()?;
        ensure!(
            path.exists(),
            "{} is missing: copy the network's genesis file there",
            path.display()
        );
        Genesis::load(&path)
    }

    /// Reads `config.toml`. Without one, the settings are the defaults.
    pub fn settings(&self) -> Result<Settings> {
        self.settings_with(&SettingsArgs::default())
    }

    pub(crate) fn settings_with(&self, overrides: &SettingsArgs) -> Result<Settings> {
        self.existing()?;
        let path = self.settings_path();
        let mut settings = match path.exists() {
            true => Settings::load(&path)?,
            false => Settings::default(),
        };
        for path in settings.paths_mut() {
            *path = self.dir.join(&path);
        }
        for warning in mistyped_variables::<SettingsArgs>() {
            tracing::warn!("{warning}");
        }
        let is_file_at_fault = settings.check().is_err();
        overrides.override_in(&mut settings);
        match settings.check() {
            Err(error) if is_file_at_fault => Err(error.context(path.display().to_string())),
            checked => checked.map(|()| settings),
        }
    }

    /// The key of the node's connections and proposals.
    pub fn identity(&self) -> Result<Ed25519Key> {
        self.existing()?;
        Ed25519Key::load(&self.identity_path())
    }

    /// The key of the operator's ledger account.
    pub fn account(&self) -> Result<Ed25519Key> {
        self.existing()?;
        Ed25519Key::load(&self.account_path())
    }

    /// Decrypts the BLS key, if the home has one. This can take a second.
    pub(crate) fn validator_key(&self, settings: &Settings) -> Result<Option<SecretKey>> {
        let Some(keystore) = self.keystore()? else {
            return Ok(None);
        };
        let password_file = self.password_path(settings);
        let password = files::read_password(&password_file)
            .context("the keystore needs a password: name its file with --password-file")?;
        let key = keystore.decrypt(&password).with_context(|| {
            let (keystore, password) = (self.keystore_path(), password_file.display());
            format!("cannot open {} with {password}", keystore.display())
        })?;
        Ok(Some(key))
    }

    pub(crate) fn keystore(&self) -> Result<Option<Keystore>> {
        let path = self.keystore_path();
        path.exists().then(|| Keystore::load(&path)).transpose()
    }

    /// Writes whichever of the settings, the identity key and the account key are missing.
    pub(crate) fn complete(&self, settings: &Settings) -> Result<()> {
        if !self.settings_path().exists() {
            let text = toml::to_string(settings)?;
            files::write_new(&self.settings_path(), &text, Readers::Everyone)?;
        }
        for path in [self.identity_path(), self.account_path()] {
            if !path.exists() {
                Ed25519Key::generate().save(&path)?;
            }
        }
        Ok(())
    }

    /// Notes in `config.toml` where the keystore's password is, unless it already names a file.
    /// Returns whether it now names `file`.
    pub(crate) fn remember_password_file(&self, file: &Path) -> Result<bool> {
        let path = self.settings_path();
        let file = std::path::absolute(file)?;
        if let Some(named) = Settings::load(&path)?.password_file {
            return Ok(std::path::absolute(self.dir.join(named))? == file);
        }
        // A pipe cannot be read a second time.
        let lasts =
            file.is_file() && !file.starts_with("/dev/fd") && file != Path::new("/dev/stdin");
        let Some(name) = file.to_str().filter(|_| lasts) else {
            return Ok(false);
        };
        let (name, rest) = (toml::Value::from(name), files::read_text(&path)?);
        let draft = self.dir.join("config.toml.new");
        std::fs::write(&draft, format!("password_file = {name}\n{}", *rest))
            .and_then(|()| std::fs::rename(&draft, &path))
            .with_context(|| format!("cannot write {}", path.display()))?;
        Ok(true)
    }

    /// Stores `key` under a random password, which is kept beside it. Stretching adds nothing to
    /// a password of 256 random bits.
    pub(crate) fn store_with_random_password(&self, key: &SecretKey) -> Result<()> {
        let password = Zeroizing::new(hex::encode(*Zeroizing::new(random_bytes::<32>())));
        let path = self.password_path(&Settings::default());
        files::write_new(&path, &password, Readers::Owner)?;
        Keystore::encrypt(key, &password, Strength::Cheap)?.save(&self.keystore_path())
    }

    /// The home, if its folder is there.
    pub(crate) fn existing(&self) -> Result<&Self> {
        ensure!(
            self.dir.is_dir(),
            "there is no home at {}: make one with `quorate init` or `quorate testnet`",
            self.dir.display()
        );
        Ok(self)
    }
}
