//! BLS12-381 verification and aggregation with a verdict for each item.
//!
//! Keys are in G1 and signatures in G2, encoded as in the IETF draft and Ethereum. A [`Verifier`]
//! judges many items at once, yet gives each the verdict that it would get alone. The Cargo feature
//! `gpu` adds [`Backend::Gpu`].
//!
//! ```
//! use quorate_kernels::{
//!     CommitteeSpec, Config, SIGNATURE_DST, SecretKey, Verdict, Verifier, Vote, VoteGroup,
//! };
//!
//! let verifier = Verifier::new(Config::default())?;
//! let keys: Vec<SecretKey> = (0..4).map(|_| SecretKey::generate()).collect();
//! let committee = verifier.committee(&CommitteeSpec {
//!     members: keys.iter().map(SecretKey::prove_possession).collect(),
//!     ..CommitteeSpec::default()
//! })?;
//!
//! let votes = (0..3).map(|signer| Vote {
//!     signer,
//!     signature: keys[signer as usize].sign(b"block 7", SIGNATURE_DST).into(),
//! });
//! let group = VoteGroup { message: "block 7".into(), votes: votes.collect() };
//! let formed = verifier.aggregate(&committee, &[group], false);
//!
//! let certificate = formed.certificate.ok_or("three of four is a quorum")?;
//! assert_eq!(verifier.verify_certificates(&committee, &[certificate]), [Verdict::Valid]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod arithmetic;
#[cfg(target_arch = "x86_64")]
mod avx2;
mod batch;
mod committee;
mod config;
mod curve;
#[cfg(feature = "gpu")]
mod gpu;
mod gpu_status;
mod items;
mod jobs;
#[cfg(any(target_arch = "x86_64", feature = "gpu"))]
mod lanes;
mod nesting;
#[cfg(feature = "gpu")]
mod offload;
#[doc(hidden)]
pub mod probes;
mod secret;
mod urgent;
mod verifier;

pub use committee::{Committee, CommitteeError, CommitteeId, CommitteeSpec};
pub use config::{Backend, Config, SetupError, Soundness};
pub use gpu_status::{GpuAdapter, GpuFault, GpuKind, GpuStatus, gpu_adapters};
pub use items::{
    Aggregation, Certificate, Possession, Proof, RejectedVote, SchnorrProof, SignatureSet,
    SignerGroup, Verdict, Vote, VoteGroup,
};
pub use secret::{InvalidSecretKey, SecretKey, Signature};
pub use verifier::{Stats, Verifier};

/// The default domain tag of signatures: the IETF proof-of-possession scheme, as in Ethereum.
pub const SIGNATURE_DST: &[u8] = b"BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_";

/// The domain tag of IETF proofs of possession.
pub const POSSESSION_DST: &[u8] = b"BLS_POP_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_";

fn dst_or_default(dst: &[u8]) -> &[u8] {
    if dst.is_empty() { SIGNATURE_DST } else { dst }
}
