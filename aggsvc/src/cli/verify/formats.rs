//! The objects in the files. Unknown fields, such as an expected result, are passed over.

use bytes::Bytes;
use quorate_kernels::{
    Certificate, CommitteeSpec, Possession, Proof, SchnorrProof, SignatureSet, SignerGroup,
};
use serde::{Deserialize, Deserializer, de::DeserializeOwned};

use crate::{limits::MAX_DST_BYTES, text};

#[derive(Default, Deserialize)]
#[serde(try_from = "String")]
struct Hex(Bytes);

impl TryFrom<String> for Hex {
    type Error = text::HexError;

    fn try_from(digits: String) -> Result<Self, Self::Error> {
        Ok(Self(text::hex(&digits)?.into()))
    }
}

/// A domain tag, as text.
#[derive(Deserialize)]
#[serde(try_from = "String")]
struct Dst(Bytes);

impl TryFrom<String> for Dst {
    type Error = String;

    fn try_from(tag: String) -> Result<Self, String> {
        if tag.len() > MAX_DST_BYTES {
            return Err(format!("longer than the limit of {MAX_DST_BYTES} bytes"));
        }
        Ok(Self(tag.into()))
    }
}

/// Hex for an IETF proof, or an object for a Schnorr proof.
struct AnyProof(Proof);

impl<'de> Deserialize<'de> for AnyProof {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        struct Schnorr {
            commitment: Hex,
            response: Hex,
            #[serde(default)]
            context: Hex,
        }
        struct Visitor;
        impl<'de> serde::de::Visitor<'de> for Visitor {
            type Value = Proof;

            fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                f.write_str("hex, or an object with commitment, response and context")
            }

            fn visit_str<E: serde::de::Error>(self, digits: &str) -> Result<Proof, E> {
                Ok(Proof::Bls(text::hex(digits).map_err(E::custom)?.into()))
            }

            fn visit_map<A: serde::de::MapAccess<'de>>(self, map: A) -> Result<Proof, A::Error> {
                let Schnorr {
                    commitment,
                    response,
                    context,
                } = Schnorr::deserialize(serde::de::value::MapAccessDeserializer::new(map))?;
                Ok(Proof::Schnorr(SchnorrProof {
                    commitment: commitment.0,
                    response: response.0,
                    context: context.0,
                }))
            }
        }
        deserializer.deserialize_any(Visitor).map(Self)
    }
}

/// Whatever a file calls an item; it is only echoed.
pub(super) type Name = Option<serde_json::Value>;

/// What an object asks to have judged.
pub(super) struct Entry<T> {
    pub(super) name: Name,
    /// Empty for the default.
    pub(super) dst: Bytes,
    pub(super) item: T,
}

pub(super) trait Format: DeserializeOwned {
    type Item: Clone + Send + 'static;

    fn into_entry(self) -> Result<Entry<Self::Item>, &'static str>;
}

fn tag(dst: Option<Dst>) -> Bytes {
    dst.map(|dst| dst.0).unwrap_or_default()
}

#[derive(Deserialize)]
pub(super) struct SetObject {
    name: Name,
    public_keys: Vec<Hex>,
    message: Hex,
    signature: Hex,
    dst: Option<Dst>,
}

impl Format for SetObject {
    type Item = SignatureSet;

    fn into_entry(self) -> Result<Entry<SignatureSet>, &'static str> {
        let public_keys = self.public_keys.into_iter().map(|key| key.0).collect();
        let item = SignatureSet {
            public_keys,
            message: self.message.0,
            signature: self.signature.0,
        };
        Ok(Entry {
            name: self.name,
            dst: tag(self.dst),
            item,
        })
    }
}

#[derive(Deserialize)]
pub(super) struct ProofObject {
    name: Name,
    public_key: Hex,
    /// May be null, but not absent: that is more likely a misspelling.
    #[serde(deserialize_with = "Option::deserialize")]
    proof: Option<AnyProof>,
}

impl Format for ProofObject {
    type Item = Possession;

    fn into_entry(self) -> Result<Entry<Possession>, &'static str> {
        let item = Possession {
            public_key: self.public_key.0,
            proof: self.proof.map(|proof| proof.0),
        };
        Ok(Entry {
            name: self.name,
            dst: Bytes::new(),
            item,
        })
    }
}

#[derive(Deserialize)]
pub(super) struct CertificateObject {
    name: Name,
    message: Option<Hex>,
    signers: Option<Hex>,
    groups: Option<Vec<GroupObject>>,
    signature: Hex,
    dst: Option<Dst>,
}

#[derive(Deserialize)]
struct GroupObject {
    message: Hex,
    signers: Hex,
}

impl Format for CertificateObject {
    type Item = Certificate;

    fn into_entry(self) -> Result<Entry<Certificate>, &'static str> {
        let groups = match (self.groups, self.message, self.signers) {
            (Some(groups), None, None) => groups,
            (Some(_), _, _) => return Err("groups: give either this, or `message` and `signers`"),
            (None, Some(message), Some(signers)) => vec![GroupObject { message, signers }],
            (None, None, _) => return Err("missing field `message`"),
            (None, _, None) => return Err("missing field `signers`"),
        };
        let groups = groups.into_iter().map(|group| SignerGroup {
            message: group.message.0,
            signers: group.signers.0,
        });
        let item = Certificate {
            groups: groups.collect(),
            signature: self.signature.0,
        };
        Ok(Entry {
            name: self.name,
            dst: tag(self.dst),
            item,
        })
    }
}

#[derive(Deserialize)]
pub(super) struct CommitteeObject {
    public_keys: Vec<Hex>,
    proofs: Option<Vec<Option<AnyProof>>>,
    weights: Option<Vec<u64>>,
    quorum: Option<u64>,
    dst: Option<Dst>,
}

impl CommitteeObject {
    pub(super) fn into_spec(
        self,
        quorum: Option<u64>,
        trust_keys: bool,
    ) -> Result<CommitteeSpec, String> {
        let proofs = self.proofs.unwrap_or_default();
        if self.public_keys.is_empty() {
            return Err("public_keys: empty".into());
        }
        if !proofs.is_empty() && proofs.len() != self.public_keys.len() {
            return Err(format!(
                "proofs: {} for {} public_keys",
                proofs.len(),
                self.public_keys.len()
            ));
        }
        let mut proofs = proofs.into_iter();
        let member = |key: Hex| Possession {
            public_key: key.0,
            proof: proofs.next().flatten().map(|proof| proof.0),
        };
        Ok(CommitteeSpec {
            members: self.public_keys.into_iter().map(member).collect(),
            weights: self.weights.unwrap_or_default(),
            quorum: quorum.or(self.quorum).unwrap_or(0),
            dst: tag(self.dst),
            trust_keys,
        })
    }
}
