//! What callers hand in and get back. All bytes are untrusted until judged.

use std::fmt;

use bytes::Bytes;

/// The judgement on one item.
///
/// Where several apply, the first of: key, signers, duplicate, quorum, missing proof, malformed
/// signature, wrong signature. Any verdict that a later release adds is a refusal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Verdict {
    /// The item is good.
    Valid,
    /// Well formed, but not a signature or proof by these keys on this message.
    WrongSignature,
    /// A bad encoding, infinity, or a point outside the subgroup.
    MalformedSignature,
    /// A bad key, no key at all, or keys that sum to infinity.
    MalformedKey,
    /// An index or bit outside the committee, a bitmap of the wrong length, or no signer.
    MalformedSigners,
    /// One signer counted twice.
    DuplicateSigner,
    /// The signers weigh less than the quorum.
    BelowQuorum,
    /// A key came without its proof of possession.
    MissingProof,
}

impl Verdict {
    /// Whether this is [`Verdict::Valid`].
    pub fn is_valid(self) -> bool {
        self == Self::Valid
    }

    /// A stable name in snake case, such as `wrong_signature`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Valid => "valid",
            Self::WrongSignature => "wrong_signature",
            Self::MalformedSignature => "malformed_signature",
            Self::MalformedKey => "malformed_key",
            Self::MalformedSigners => "malformed_signers",
            Self::DuplicateSigner => "duplicate_signer",
            Self::BelowQuorum => "below_quorum",
            Self::MissingProof => "missing_proof",
        }
    }

    pub(crate) fn of_equation(holds: bool) -> Self {
        if holds {
            Self::Valid
        } else {
            Self::WrongSignature
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A signature on one message. With several keys, the caller vouches for their possession.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SignatureSet {
    /// G1 points of 48 or 96 bytes.
    pub public_keys: Vec<Bytes>,
    /// The signed bytes.
    pub message: Bytes,
    /// A G2 point of 96 or 192 bytes.
    pub signature: Bytes,
}

/// A public key with the proof that its holder knows the secret key.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Possession {
    /// A G1 point of 48 or 96 bytes.
    pub public_key: Bytes,
    /// May be absent only in a committee that trusts its keys.
    pub proof: Option<Proof>,
}

/// A proof of possession.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Proof {
    /// IETF `PopProve`: a signature on the compressed key under [`crate::POSSESSION_DST`].
    Bls(Bytes),
    /// A proof that needs no pairing, and is bound to a context.
    Schnorr(SchnorrProof),
}

/// A proof of knowledge: `response * G = commitment + c * key`.
///
/// `c` is 48 bytes of `expand_message_xmd` (SHA-256) of `key || commitment || context`, both points
/// compressed, under the tag `QUORATE_POP_SCHNORR_BLS12381G1_XMD:SHA-256_V1`, read big-endian,
/// modulo the group order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SchnorrProof {
    /// A compressed G1 point of the subgroup, not infinity.
    pub commitment: Bytes,
    /// 32 bytes, big-endian, below the group order.
    pub response: Bytes,
    /// What the proof is bound to. The verifier supplies what it expects.
    pub context: Bytes,
}

/// A quorum certificate. Weight adds up across groups, so check every group's message.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Certificate {
    /// One group for each distinct message. No signer is in two.
    pub groups: Vec<SignerGroup>,
    /// The sum of all the signers' signatures.
    pub signature: Bytes,
}

/// The members who signed one message of a certificate.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SignerGroup {
    /// The signed bytes.
    pub message: Bytes,
    /// Member `i` is bit `i % 8`, least significant first, of byte `i / 8`.
    pub signers: Bytes,
}

/// The votes on one message.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct VoteGroup {
    /// The signed bytes.
    pub message: Bytes,
    /// In any order.
    pub votes: Vec<Vote>,
}

/// One member's signature.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Vote {
    /// The member's position in the committee.
    pub signer: u32,
    /// A G2 point of 96 or 192 bytes. The long form is far quicker to read.
    pub signature: Bytes,
}

/// The result of [`crate::Verifier::aggregate`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Aggregation {
    /// A verified certificate of every vote not rejected. Absent below the quorum.
    pub certificate: Option<Certificate>,
    /// The votes left out, in the order given.
    pub rejected: Vec<RejectedVote>,
}

/// A vote that was left out of a certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RejectedVote {
    /// The position of its group.
    pub group: u32,
    /// Its position in the group.
    pub vote: u32,
    /// Why it was left out.
    pub verdict: Verdict,
}
