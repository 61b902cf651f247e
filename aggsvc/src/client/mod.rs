//! The client: sidecar replicas first, the embedded engine last.

mod aggregate;
mod call;
mod committee;
mod metrics;
mod replica;
mod router;

use std::{fmt, sync::Arc, time::Duration};

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use prometheus_client::{encoding::text::encode_registry, registry::Registry};
use quorate_kernels::{Aggregation, Certificate, Possession, SignatureSet, Verdict, VoteGroup};

pub use self::committee::CommitteeHandle;
use self::{
    aggregate::Aggregate,
    call::{Call, GetInfo, RegisterCommittee, VerifyBatch, VerifyCertificates, VerifyPossession},
    metrics::ClientCollector,
    router::Router,
};
use crate::{
    Address, ClientTls, EngineConfig, Error, SetupError,
    engine::cost::{self, Cost},
};

/// A batch is spread over replicas only in pieces of at least this much.
const MIN_PIECE: Cost = 128 * cost::SIGNATURE;
/// Keeps a piece well inside a sidecar's limits, and bounds what a failover repeats.
const MAX_PIECE: Cost = 4096 * cost::SIGNATURE;

/// Settings of a [`Client`]. The default uses only the embedded engine.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ClientConfig {
    /// The sidecar replicas, or balancers in front of them.
    pub addresses: Vec<Address>,
    /// Use the embedded engine when no sidecar answers. On by default.
    pub fallback: bool,
    /// Check each reply with the embedded engine, and abandon a sidecar that lied.
    pub audit: bool,
    /// How long a sidecar may be silent, beyond what the work needs, before a call moves on.
    pub timeout: Duration,
    /// TLS to the sidecars that are reached over TCP.
    pub tls: ClientTls,
    /// The embedded engine.
    pub engine: EngineConfig,
}

impl Default for ClientConfig {
    fn default() -> Self {
        Self {
            addresses: Vec::new(),
            fallback: true,
            audit: false,
            timeout: Duration::from_millis(300),
            tls: ClientTls::default(),
            engine: EngineConfig::default(),
        }
    }
}

/// Where calls are going.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Route {
    /// The first sidecar that is up, as its address was written, or `"embedded"`.
    pub address: String,
    /// Its back end. A sidecar's is unknown until it has answered a probe.
    pub backend: Option<String>,
}

/// What a sidecar, or the embedded engine, says of itself.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Info {
    /// Its release.
    pub version: String,
    /// Its back end, such as `"avx2"`.
    pub backend: String,
    /// Its threads for arithmetic.
    pub threads: usize,
}

/// Verifies and aggregates signatures in sidecars, or in process. Clones share everything.
///
/// An `Err` means that nothing was judged; an outage is never a verdict. Dropping a call's future
/// cancels its work.
///
/// ```
/// use quorate_aggsvc::{Bytes, Client, ClientConfig, SIGNATURE_DST, SecretKey, SignatureSet, Verdict};
///
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// // Put sidecars in `addresses` to use them.
/// let client = Client::new(ClientConfig::default())?;
///
/// let key = SecretKey::generate();
/// let set = SignatureSet {
///     public_keys: vec![key.public_key().to_vec().into()],
///     message: "hello".into(),
///     signature: key.sign(b"hello", SIGNATURE_DST).compressed().to_vec().into(),
/// };
/// assert_eq!(client.verify_batch(vec![set], Bytes::new()).await?, [Verdict::Valid]);
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Client {
    router: Arc<Router>,
}

impl Client {
    /// Sidecars need not be running yet. If there are any, call this inside a tokio runtime.
    pub fn new(config: ClientConfig) -> Result<Self, SetupError> {
        Ok(Self {
            router: Arc::new(Router::new(config)?),
        })
    }

    /// Where calls are going now.
    pub fn route(&self) -> Route {
        self.router.route()
    }

    /// How many times a call has left a sidecar unanswered and gone to the next place.
    pub fn failovers(&self) -> u64 {
        self.router.metrics.failovers.get()
    }

    /// Asks whichever verifier would take the next call about itself.
    pub async fn info(&self) -> Result<Info, Error> {
        self.router.call(GetInfo).await
    }

    /// The metrics `aggsvc_client_*`, and the embedded engine's as `aggsvc_embedded_*`, in the
    /// OpenMetrics text format. Add the line `# EOF` after them and any metrics of your own.
    pub fn metrics(&self) -> String {
        let (mut registry, mut text) = (Registry::default(), String::new());
        self.register_metrics(&mut registry);
        encode_registry(&mut text, &registry).expect("a string takes any text");
        text
    }

    // Hidden, since each release of prometheus-client has a `Registry` of its own.
    #[doc(hidden)]
    pub fn register_metrics(&self, registry: &mut Registry) {
        let collector = ClientCollector(Arc::downgrade(&self.router));
        registry
            .sub_registry_with_prefix("aggsvc_client")
            .register_collector(Box::new(collector));
        if let Some(engine) = &self.router.engine {
            engine.register_metrics(registry.sub_registry_with_prefix("aggsvc_embedded"));
        }
    }

    /// Checks every member's key and proof, and gives a verdict for each.
    ///
    /// The other calls need no registration, but refuse a committee with a bad member outright.
    pub async fn register_committee(
        &self,
        committee: &CommitteeHandle,
    ) -> Result<Vec<Verdict>, Error> {
        self.router.call(RegisterCommittee(committee)).await
    }

    /// Turns votes into a verified certificate, leaving out the bad ones.
    ///
    /// Without `verify_each` only the certificate is proved valid, not each vote inside it.
    ///
    /// ```
    /// use quorate_aggsvc::{
    ///     Client, ClientConfig, CommitteeHandle, CommitteeSpec, Possession, SIGNATURE_DST, SecretKey,
    ///     Verdict, Vote, VoteGroup,
    /// };
    ///
    /// # #[tokio::main]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let keys = [(); 4].map(|()| SecretKey::generate());
    /// let member = |key: &SecretKey| Possession {
    ///     public_key: key.public_key().to_vec().into(),
    ///     proof: None,
    /// };
    /// let committee = CommitteeHandle::new(CommitteeSpec {
    ///     members: keys.iter().map(member).collect(),
    ///     quorum: 3,
    ///     // Safe only for keys that you made, or whose proofs of possession you have checked.
    ///     trust_keys: true,
    ///     ..Default::default()
    /// })?;
    ///
    /// let vote = |(signer, key): (u32, &SecretKey)| Vote {
    ///     signer,
    ///     signature: key.sign(b"block 7", SIGNATURE_DST).compressed().to_vec().into(),
    /// };
    /// let group = VoteGroup {
    ///     message: "block 7".into(),
    ///     votes: (0..3).zip(&keys).map(vote).collect(),
    /// };
    /// let client = Client::new(ClientConfig::default())?;
    /// let outcome = client.aggregate(&committee, vec![group], false).await?;
    ///
    /// let certificate = outcome.certificate.ok_or("no quorum")?;
    /// assert_eq!(client.verify_certificates(&committee, vec![certificate]).await?, [Verdict::Valid]);
    /// # Ok(())
    /// # }
    /// ```
    pub async fn aggregate(
        &self,
        committee: &CommitteeHandle,
        groups: Vec<VoteGroup>,
        verify_each: bool,
    ) -> Result<Aggregation, Error> {
        self.router
            .call(Aggregate {
                committee,
                groups,
                verify_each,
            })
            .await
    }

    /// Judges certificates of one committee.
    pub async fn verify_certificates(
        &self,
        committee: &CommitteeHandle,
        certificates: Vec<Certificate>,
    ) -> Result<Vec<Verdict>, Error> {
        let pieces = self.split(certificates, cost::of_certificate);
        self.gather(
            pieces
                .into_iter()
                .map(|certificates| VerifyCertificates {
                    committee,
                    certificates,
                })
                .collect(),
        )
        .await
    }

    /// Judges independent signatures. An empty `dst` means the default domain tag.
    pub async fn verify_batch(
        &self,
        sets: Vec<SignatureSet>,
        dst: Bytes,
    ) -> Result<Vec<Verdict>, Error> {
        let pieces = self.split(sets, cost::of_set);
        self.gather(
            pieces
                .into_iter()
                .map(|sets| VerifyBatch {
                    sets,
                    dst: dst.clone(),
                })
                .collect(),
        )
        .await
    }

    /// Judges proofs of possession.
    pub async fn verify_possession(
        &self,
        possessions: Vec<Possession>,
    ) -> Result<Vec<Verdict>, Error> {
        let pieces = self.split(possessions, cost::of_possession);
        self.gather(pieces.into_iter().map(VerifyPossession).collect())
            .await
    }

    /// Cuts a batch into pieces of about equal cost, the same number for each replica.
    fn split<T>(&self, items: Vec<T>, cost_of: fn(&T) -> Cost) -> Vec<Vec<T>> {
        let total: Cost = items.iter().map(cost_of).sum();
        let replicas = (self.router.replicas_up() as Cost)
            .min(total / MIN_PIECE)
            .max(1);
        let count = total.div_ceil(MAX_PIECE).next_multiple_of(replicas);
        if count <= 1 {
            return vec![items];
        }
        let share = total.div_ceil(count);
        let mut pieces: Vec<Vec<T>> = Vec::new();
        let mut filled = share;
        for item in items {
            let cost = cost_of(&item);
            match pieces.last_mut() {
                Some(piece) if filled < share && cost < share => piece.push(item),
                _ => {
                    pieces.push(vec![item]);
                    filled = 0;
                }
            }
            filled += cost;
        }
        pieces
    }

    /// Keeps two pieces in flight for each replica, so that none waits for the network.
    async fn gather<C: Call<Reply = Vec<Verdict>>>(
        &self,
        pieces: Vec<C>,
    ) -> Result<Vec<Verdict>, Error> {
        let calls: Vec<_> = pieces
            .into_iter()
            .map(|piece| self.router.call(piece))
            .collect();
        stream::iter(calls)
            .buffered(2 * self.router.replicas_up().max(1))
            .try_concat()
            .await
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client")
            .field("route", &self.route())
            .finish()
    }
}
