//! Transactions from clients.

use bytes::Bytes;
use quorate_consensus::Hash;
use quorate_proto::node::v1 as proto;
use tonic::{Code, Status};

use super::{Api, MAX_WAITING, busy, copy, stopping};
use crate::host::Rejection;

const MAX_BATCH: usize = 4096;

impl Api {
    /// One result for each transaction.
    pub(super) async fn offer(
        &self,
        transactions: Vec<Bytes>,
        wait: bool,
    ) -> Result<Vec<proto::SubmitResult>, Status> {
        if transactions.len() > MAX_BATCH {
            let count = transactions.len();
            let reason = format!("transactions has {count} items; the limit is {MAX_BATCH}");
            return Err(Status::invalid_argument(reason));
        }
        let ids: Vec<_> = transactions.iter().map(|bytes| Hash::of(bytes)).collect();
        let node = &self.node.0;
        let heights = async {
            if !wait {
                let verdicts = node.host.submit(transactions).await.into_iter();
                return Ok(verdicts.map(|verdict| verdict.map(|()| None)).collect());
            }
            let _waiting = (self.waiting.try_acquire_many(ids.len() as u32))
                .map_err(|_| busy(MAX_WAITING, "awaited transactions"))?;
            let fates = self.node.see_through(transactions).await.into_iter();
            Ok::<Vec<_>, Status>(fates.map(|fate| fate.map(Some)).collect())
        };
        let heights = node.stop.run_until_cancelled(heights).await;
        let heights = heights.ok_or_else(stopping)??;
        Ok(ids.into_iter().zip(heights).map(result).collect())
    }
}

fn result((id, height): (Hash, Result<Option<u64>, Rejection>)) -> proto::SubmitResult {
    let code = match &height {
        Ok(_) => Code::Ok,
        Err(Rejection::Malformed(_)) => Code::InvalidArgument,
        Err(Rejection::Refused(_)) => Code::FailedPrecondition,
        Err(Rejection::Full) => Code::ResourceExhausted,
        Err(Rejection::Unavailable(_)) => Code::Unavailable,
    };
    proto::SubmitResult {
        id: copy(id.0),
        code: code.into(),
        reason: (height.as_ref().err()).map_or(String::new(), Rejection::to_string),
        height: height.ok().flatten(),
    }
}
