//! The objects in the files. Unknown fields, such as an expected result, are passed over.

use std::fmt;

use bytes::Bytes;
use quorate_kernels::{
    Certificate, CommitteeSpec, Possession, Proof, SchnorrProof, SignatureSet, SignerGroup,
};
use serde::{
    Deserialize, Deserializer,
    de::{self, DeserializeOwned, Visitor},
};

use crate::{
    limits::{MAX_DST_BYTES, MAX_ITEMS},
    text,
};

/// Converts a string while the parser is still at it, so that an error has the right line.
struct Text(&'static str, fn(&str) -> Result<Bytes, String>);

const HEX: Text = Text("a string of hex", |digits| {
    text::hex(digits)
        .map(Bytes::from)
        .map_err(|error| error.to_string())
});
const DST: Text = Text("a string", |tag| match tag.len() {
    ..=MAX_DST_BYTES => Ok(tag.to_owned().into()),
    _ => Err(format!("longer than the limit of {MAX_DST_BYTES} bytes")),
});

impl Visitor<'_> for Text {
    type Value = Bytes;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.0)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Bytes, E> {
        self.1(text).map_err(E::custom)
    }
}

#[derive(Default)]
struct Hex(Bytes);

impl<'de> Deserialize<'de> for Hex {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_str(HEX).map(Self)
    }
}

struct Dst(Bytes);

impl<'de> Deserialize<'de> for Dst {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_str(DST).map(Self)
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
        struct Either;
        impl<'de> Visitor<'de> for Either {
            type Value = Proof;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("hex, or an object with commitment, response and context")
            }

            fn visit_str<E: de::Error>(self, digits: &str) -> Result<Proof, E> {
                HEX.visit_str(digits).map(Proof::Bls)
            }

            fn visit_map<A: de::MapAccess<'de>>(self, map: A) -> Result<Proof, A::Error> {
                let Schnorr {
                    commitment,
                    response,
                    context,
                } = Schnorr::deserialize(de::value::MapAccessDeserializer::new(map))?;
                Ok(Proof::Schnorr(SchnorrProof {
                    commitment: commitment.0,
                    response: response.0,
                    context: context.0,
                }))
            }
        }
        deserializer.deserialize_any(Either).map(Self)
    }
}

/// A list that stops at the limit: three bytes of text can make an element.
struct List<T>(Vec<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for List<T> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a list")
    }

    fn visit_seq<A: de::SeqAccess<'de>>(mut self, mut elements: A) -> Result<Self, A::Error> {
        while let Some(element) = elements.next_element()? {
            if self.0.len() == MAX_ITEMS {
                return Err(de::Error::custom(format!(
                    "more than the limit of {MAX_ITEMS}"
                )));
            }
            self.0.push(element);
        }
        Ok(self)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self(Vec::new()))
    }
}

/// A string or a whole number; it is only echoed.
pub(super) type Name = Option<serde_json::Value>;

fn name<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Name, D::Error> {
    struct Scalar;
    impl Visitor<'_> for Scalar {
        type Value = Name;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a string or a whole number")
        }

        fn visit_str<E>(self, name: &str) -> Result<Name, E> {
            Ok(Some(name.into()))
        }

        fn visit_u64<E>(self, number: u64) -> Result<Name, E> {
            Ok(Some(number.into()))
        }

        fn visit_unit<E>(self) -> Result<Name, E> {
            Ok(None)
        }
    }
    deserializer.deserialize_any(Scalar)
}

/// What an object asks to have judged.
pub(super) struct Entry<T> {
    pub(super) name: Name,
    /// Empty for the default.
    pub(super) dst: Bytes,
    pub(super) item: T,
}

pub(super) trait Format: DeserializeOwned {
    type Item: Clone + Send + 'static;

    /// How many keys or groups it lists.
    fn elements(&self) -> usize {
        1
    }

    fn into_entry(self) -> Result<Entry<Self::Item>, &'static str>;
}

fn tag(dst: Option<Dst>) -> Bytes {
    dst.map(|dst| dst.0).unwrap_or_default()
}

#[derive(Deserialize)]
pub(super) struct SetObject {
    #[serde(default, deserialize_with = "name")]
    name: Name,
    public_keys: List<Hex>,
    message: Hex,
    signature: Hex,
    dst: Option<Dst>,
}

impl Format for SetObject {
    type Item = SignatureSet;

    fn elements(&self) -> usize {
        self.public_keys.0.len()
    }

    fn into_entry(self) -> Result<Entry<SignatureSet>, &'static str> {
        let public_keys = self.public_keys.0.into_iter().map(|key| key.0).collect();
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
    #[serde(default, deserialize_with = "name")]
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
    #[serde(default, deserialize_with = "name")]
    name: Name,
    message: Option<Hex>,
    signers: Option<Hex>,
    groups: Option<List<GroupObject>>,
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

    fn elements(&self) -> usize {
        self.groups.as_ref().map_or(1, |groups| groups.0.len())
    }

    fn into_entry(self) -> Result<Entry<Certificate>, &'static str> {
        let groups = match (self.groups, self.message, self.signers) {
            (Some(groups), None, None) => groups.0,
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
    public_keys: List<Hex>,
    proofs: Option<List<Option<AnyProof>>>,
    weights: Option<List<u64>>,
    quorum: Option<u64>,
    dst: Option<Dst>,
}

impl CommitteeObject {
    pub(super) fn into_spec(
        self,
        quorum: Option<u64>,
        trust_keys: bool,
    ) -> Result<CommitteeSpec, String> {
        let proofs = self.proofs.map(|list| list.0).unwrap_or_default();
        if self.public_keys.0.is_empty() {
            return Err("public_keys: empty".into());
        }
        if !proofs.is_empty() && proofs.len() != self.public_keys.0.len() {
            return Err(format!(
                "proofs: {} for {} public_keys",
                proofs.len(),
                self.public_keys.0.len()
            ));
        }
        let mut proofs = proofs.into_iter();
        let member = |key: Hex| Possession {
            public_key: key.0,
            proof: proofs.next().flatten().map(|proof| proof.0),
        };
        Ok(CommitteeSpec {
            members: self.public_keys.0.into_iter().map(member).collect(),
            weights: self.weights.map(|list| list.0).unwrap_or_default(),
            quorum: quorum.or(self.quorum).unwrap_or(0),
            dst: tag(self.dst),
            trust_keys,
        })
    }
}
