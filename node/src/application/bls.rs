//! The sidecar, as an application sees it.

use bytes::Bytes;
use quorate_aggsvc::Client;
use quorate_kernels::{Possession, SignatureSet, Verdict};
use tokio::runtime::Handle;

/// Nothing could be judged, which says nothing against the transactions. The node asks again.
#[derive(Clone, Debug, thiserror::Error)]
#[error("no verdict for now: {0}")]
pub struct Unavailable(String);

impl Unavailable {
    /// An outage with this cause.
    pub fn new(cause: impl ToString) -> Self {
        Self(cause.to_string())
    }
}

/// BLS checks, made by the node's sidecars or its embedded engine. Calls block.
pub struct Bls {
    client: Client,
    runtime: Handle,
}

impl Bls {
    pub(crate) fn new(client: Client, runtime: Handle) -> Self {
        Self { client, runtime }
    }

    /// Judges proofs of possession.
    pub fn verify_possession(&self, claims: Vec<Possession>) -> Result<Vec<Verdict>, Unavailable> {
        if claims.is_empty() {
            return Ok(Vec::new());
        }
        let verdicts = self.client.verify_possession(claims);
        self.runtime.block_on(verdicts).map_err(Unavailable::new)
    }

    /// Judges signatures, each as if alone. An empty `dst` is the tag that votes use.
    pub fn verify_batch(
        &self,
        sets: Vec<SignatureSet>,
        dst: Bytes,
    ) -> Result<Vec<Verdict>, Unavailable> {
        if sets.is_empty() {
            return Ok(Vec::new());
        }
        let verdicts = self.client.verify_batch(sets, dst);
        self.runtime.block_on(verdicts).map_err(Unavailable::new)
    }
}
