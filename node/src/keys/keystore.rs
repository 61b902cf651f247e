//! EIP-2335 keystores.

use std::path::Path;

use aes::cipher::{KeyIvInit, StreamCipher};
use anyhow::{Context, Result, anyhow, bail, ensure};
use quorate_kernels::SecretKey;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use super::random_bytes;
use crate::config::files::{self, Readers, as_hex};

const VERSION: u64 = 4;
// A file must not be able to exhaust the machine. The EIP's settings are 256 MiB and 2^18 rounds.
const MAX_SCRYPT_MEMORY: u128 = 1 << 30;
const MAX_SCRYPT_WORK: u128 = 16 << 30;
const MAX_PBKDF2_ROUNDS: u32 = 1 << 26;

/// How hard a password is to guess from the keystore.
#[derive(Clone, Copy)]
pub(crate) enum Strength {
    /// The scrypt settings of the EIP's example.
    Standard,
    /// Only for random passwords.
    Cheap,
}

/// An encrypted BLS key. Fields that the EIP does not name are dropped on reading: some writers
/// put the password there.
#[derive(Serialize, Deserialize)]
pub(crate) struct Keystore {
    crypto: Crypto,
    #[serde(skip_serializing_if = "Option::is_none")]
    description: Option<String>,
    pubkey: Option<String>,
    // Required by the EIP, but some writers leave them out.
    path: Option<String>,
    uuid: Option<String>,
    version: u64,
}

#[derive(Serialize, Deserialize)]
struct Crypto {
    kdf: Module,
    checksum: Module,
    cipher: Module,
}

#[derive(Serialize, Deserialize)]
struct Module {
    function: String,
    params: Value,
    #[serde(
        default,
        serialize_with = "bare_hex",
        deserialize_with = "as_hex::deserialize"
    )]
    message: Vec<u8>,
}

/// The EIP writes no `0x`.
fn bare_hex<S: Serializer>(bytes: &[u8], to: S) -> Result<S::Ok, S::Error> {
    to.serialize_str(&hex::encode(bytes))
}

#[derive(Deserialize)]
struct ScryptParams {
    dklen: u32,
    n: u64,
    r: u32,
    p: u32,
    #[serde(with = "as_hex")]
    salt: Vec<u8>,
}

#[derive(Deserialize)]
struct Pbkdf2Params {
    dklen: u32,
    c: u32,
    prf: String,
    #[serde(with = "as_hex")]
    salt: Vec<u8>,
}

#[derive(Deserialize)]
struct CipherParams {
    #[serde(with = "as_hex")]
    iv: [u8; 16],
}

impl Keystore {
    pub fn load(path: &Path) -> Result<Self> {
        Self::parse(&files::read_text(path)?)
            .with_context(|| path.display().to_string())
            .context("cannot read an EIP-2335 keystore")
    }

    fn parse(text: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }
        let Versioned { version } = files::parse_json(text)?;
        ensure!(version == VERSION, "version is {version}, not {VERSION}");
        files::parse_json(text)
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        files::write_new(path, &files::to_json(self)?, Readers::Owner)
    }

    /// The public key that the file states.
    pub fn public_key(&self) -> Result<Option<[u8; 48]>> {
        let stated = self.pubkey.as_deref().filter(|key| !key.is_empty());
        stated
            .map(files::parse_hex_array)
            .transpose()
            .context("pubkey")
    }

    /// Fills in what the EIP requires and the file's writer left out.
    pub fn completed(mut self, key: &SecretKey) -> Self {
        self.pubkey = Some(hex::encode(key.public_key()));
        self.path.get_or_insert_default();
        self.uuid.get_or_insert_with(random_uuid);
        self
    }

    pub fn encrypt(key: &SecretKey, password: &str, strength: Strength) -> Result<Self> {
        let n = match strength {
            Strength::Standard => 1 << 18,
            Strength::Cheap => 1 << 4,
        };
        let module = |function: &str, params, message: &[u8]| Module {
            function: function.into(),
            params,
            message: message.into(),
        };
        let (salt, iv) = (hex::encode(random_bytes::<32>()), random_bytes::<16>());
        let params = json!({ "dklen": 32, "n": n, "r": 8, "p": 1, "salt": salt });
        let kdf = module("scrypt", params, &[]);
        let derived = derive(&kdf, password)?;
        let mut encrypted = key.to_bytes();
        apply_cipher(&derived, &iv, &mut encrypted[..]);
        let crypto = Crypto {
            kdf,
            checksum: module("sha256", json!({}), &checksum(&derived, &encrypted[..])),
            cipher: module(
                "aes-128-ctr",
                json!({ "iv": hex::encode(iv) }),
                &encrypted[..],
            ),
        };
        let keystore = Self {
            crypto,
            description: None,
            pubkey: None,
            path: None,
            uuid: None,
            version: VERSION,
        };
        Ok(keystore.completed(key))
    }

    pub fn decrypt(&self, password: &str) -> Result<SecretKey> {
        let Crypto { kdf, cipher, .. } = &self.crypto;
        // Everything that needs no password comes first, so that it is not blamed on one.
        self.crypto.checksum.expect("checksum", "sha256")?;
        cipher.expect("cipher", "aes-128-ctr")?;
        let CipherParams { iv } = cipher.params("cipher")?;
        let expected = &self.crypto.checksum.message;
        ensure!(
            expected.len() == 32,
            "crypto.checksum.message holds {} bytes, not 32",
            expected.len()
        );
        let mut secret = Zeroizing::new(cipher.message.clone());
        ensure!(
            secret.len() == 32,
            "crypto.cipher.message holds {} bytes, not the 32 of a single BLS key; \
             from a wallet of several keys, export one keystore for each",
            secret.len()
        );
        let stated = self.public_key()?;

        let derived = derive(kdf, password)?;
        ensure!(
            checksum(&derived, &secret) == expected[..],
            "wrong password{}; name the right one's file with --password-file",
            password_hint(&normalise(password))
        );
        apply_cipher(&derived, &iv, &mut secret);
        let key = SecretKey::from_bytes(&secret)
            .map_err(|_| anyhow!("the decrypted secret is not a BLS secret key"))?;
        ensure!(
            stated.is_none_or(|stated| stated == key.public_key()),
            "pubkey is not the public key of the decrypted secret"
        );
        Ok(key)
    }
}

impl Module {
    fn expect(&self, name: &str, function: &str) -> Result<()> {
        ensure!(
            self.function == function,
            "crypto.{name}.function {:?} is unsupported: use {function}",
            self.function
        );
        Ok(())
    }

    fn params<T: DeserializeOwned>(&self, name: &str) -> Result<T> {
        serde_path_to_error::deserialize(&self.params)
            .with_context(|| format!("crypto.{name}.params"))
    }
}

/// The first 32 bytes of the decryption key. Both functions give the same ones for any `dklen`.
fn derive(kdf: &Module, password: &str) -> Result<Zeroizing<[u8; 32]>> {
    let password = normalise(password);
    let check_length = |dklen| {
        ensure!(
            dklen >= 32,
            "crypto.kdf.params.dklen is {dklen}, and must be at least 32"
        );
        Ok(())
    };
    let mut derived = Zeroizing::new([0; 32]);
    match kdf.function.as_str() {
        "scrypt" => {
            let params: ScryptParams = kdf.params("kdf")?;
            check_length(params.dklen)?;
            scrypt::scrypt(
                password.as_bytes(),
                &params.salt,
                &params.cost()?,
                &mut derived[..],
            )
            .map_err(|cause| anyhow!("scrypt: {cause}"))?;
        }
        "pbkdf2" => {
            let params: Pbkdf2Params = kdf.params("kdf")?;
            check_length(params.dklen)?;
            ensure!(
                params.prf == "hmac-sha256",
                "crypto.kdf.params.prf {:?} is unsupported: use hmac-sha256",
                params.prf
            );
            ensure!(
                (1..=MAX_PBKDF2_ROUNDS).contains(&params.c),
                "crypto.kdf.params.c must be from 1 to {MAX_PBKDF2_ROUNDS}"
            );
            let password = password.as_bytes();
            pbkdf2::pbkdf2_hmac::<Sha256>(password, &params.salt, params.c, &mut derived[..]);
        }
        other => bail!("crypto.kdf.function {other:?} is unsupported: use scrypt or pbkdf2"),
    }
    Ok(derived)
}

impl ScryptParams {
    fn cost(&self) -> Result<scrypt::Params> {
        let Self { n, r, p, .. } = *self;
        ensure!(
            n > 1 && n.is_power_of_two(),
            "crypto.kdf.params.n must be a power of two above 1"
        );
        let memory = 128 * u128::from(r) * u128::from(n.max(p.into()));
        ensure!(
            memory <= MAX_SCRYPT_MEMORY && memory * u128::from(p) <= MAX_SCRYPT_WORK,
            "crypto.kdf.params asks for more than {} GiB of memory, or {} GiB over all passes",
            MAX_SCRYPT_MEMORY >> 30,
            MAX_SCRYPT_WORK >> 30
        );
        scrypt::Params::new(n.ilog2() as u8, r, p, 32)
            .map_err(|_| anyhow!("crypto.kdf.params: scrypt does not allow n={n}, r={r}, p={p}"))
    }
}

/// NFKD without C0, C1 and Delete. That also drops a password file's line ending.
fn normalise(password: &str) -> Zeroizing<String> {
    // NFKD makes text at most 11 times longer; growing would leave copies behind.
    let mut normal = Zeroizing::new(String::with_capacity(11 * password.len()));
    normal.extend(password.nfkd().filter(|letter| !letter.is_control()));
    normal
}

fn password_hint(password: &str) -> &'static str {
    match password.trim() {
        "" => " (the password is empty)",
        trimmed if trimmed != password => " (the spaces around the password count as part of it)",
        _ => "",
    }
}

fn checksum(derived: &[u8; 32], encrypted: &[u8]) -> [u8; 32] {
    let hasher = Sha256::new_with_prefix(&derived[16..]);
    hasher.chain_update(encrypted).finalize().into()
}

fn apply_cipher(derived: &[u8; 32], iv: &[u8; 16], data: &mut [u8]) {
    ctr::Ctr128BE::<aes::Aes128>::new(derived[..16].into(), iv.into()).apply_keystream(data);
}

fn random_uuid() -> String {
    let mut bytes = random_bytes::<16>();
    bytes[6] = bytes[6] & 0x0f | 0x40;
    bytes[8] = bytes[8] & 0x3f | 0x80;
    [0..4, 4..6, 6..8, 8..10, 10..16]
        .map(|part| hex::encode(&bytes[part]))
        .join("-")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sealed(password: &str) -> Value {
        let key = SecretKey::from_seed(&[7; 32]);
        json!(Keystore::encrypt(&key, password, Strength::Cheap).unwrap())
    }

    fn open(keystore: &Value, password: &str) -> Result<[u8; 48]> {
        let key = Keystore::parse(&keystore.to_string())?.decrypt(password)?;
        Ok(key.public_key())
    }

    #[test]
    fn passwords_are_compared_after_normalisation() {
        let keystore = sealed("caf\u{e9} \u{fb01}n");
        let expected = SecretKey::from_seed(&[7; 32]).public_key();
        for same in ["cafe\u{301} fin", "caf\u{e9} f\u{7f}i\u{85}n\r\n"] {
            assert_eq!(open(&keystore, same).unwrap(), expected);
        }
        for other in ["cafe fin", "caf\u{e9}fin", "caf\u{e9} fin "] {
            let refusal = open(&keystore, other).unwrap_err().to_string();
            assert!(refusal.contains("wrong password"), "{refusal}");
        }
    }

    #[test]
    fn a_stray_space_is_pointed_out() {
        let refusal = open(&sealed("secret"), "secret \n")
            .unwrap_err()
            .to_string();
        assert!(refusal.contains("spaces around"), "{refusal}");
    }

    #[test]
    fn each_damaged_field_is_named() {
        let other_key = hex::encode(SecretKey::from_seed(&[8; 32]).public_key());
        for (field, value, cause) in [
            ("/version", json!(3), "version is 3"),
            ("/pubkey", json!(other_key), "pubkey is not"),
            ("/crypto/kdf/function", json!("argon2"), "kdf.function"),
            ("/crypto/kdf/params/dklen", json!(16), "dklen"),
            ("/crypto/kdf/params/n", json!(1000), "power of two"),
            ("/crypto/kdf/params/n", json!(1u64 << 63), "memory"),
            ("/crypto/kdf/params/p", json!(u32::MAX), "memory"),
            ("/crypto/kdf/params/r", json!(0), "r=0"),
            ("/crypto/cipher/params/iv", json!("00"), "iv"),
            ("/crypto/cipher/message", json!("00"), "single BLS key"),
            ("/crypto/checksum/function", json!("md5"), "checksum"),
        ] {
            let mut keystore = sealed("password");
            *keystore.pointer_mut(field).unwrap() = value;
            let refusal = format!("{:#}", open(&keystore, "password").unwrap_err());
            assert!(refusal.contains(cause), "{field}: {refusal}");
        }
    }
}
