//! Submitting and querying, for a program that embeds the node.

use anyhow::{Context, Result};
use bytes::Bytes;

use crate::application::Unavailable;
use crate::host::{Answer, Rejection};
use crate::node::NodeHandle;

impl NodeHandle {
    /// Offers a transaction and waits for its commit. Returns the height of its block.
    ///
    /// Dropping the future does not withdraw the transaction.
    pub async fn submit(&self, transaction: impl Into<Bytes>) -> Result<u64, Rejection> {
        let fates = self.see_through(vec![transaction.into()]);
        let fates = self.0.stop.run_until_cancelled(fates).await;
        (fates.and_then(|mut fates| fates.pop()))
            .unwrap_or_else(|| Err(Unavailable::new("the node is stopping").into()))
    }

    /// Waits for each transaction's fate, and until every route serves the blocks that hold them.
    pub(super) async fn see_through(&self, list: Vec<Bytes>) -> Vec<Result<u64, Rejection>> {
        let fates = self.0.host.submit_and_wait(list).await;
        let highest = fates.iter().flatten().max().copied().unwrap_or(0);
        let mut commits = self.commits();
        commits.wait_for(|&height| height >= highest).await.ok();
        fates
    }

    /// Reads `key` in the last committed state. This reads the disk.
    pub fn query(&self, key: impl AsRef<[u8]>) -> Result<Answer> {
        (self.0.host.query(key.as_ref(), None)?).context("the latest state is missing")
    }
}
