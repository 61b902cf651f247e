//! The tasks and threads of one node. The first to fail stops them all.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use tokio::sync::oneshot;
use tokio::task::JoinSet;

use super::Shared;

pub(crate) struct Tasks {
    node: Arc<Shared>,
    running: JoinSet<Result<()>>,
}

impl Tasks {
    pub fn new(node: Arc<Shared>) -> Self {
        Self {
            node,
            running: JoinSet::new(),
        }
    }

    /// Runs `task` until the node stops.
    pub fn task(&mut self, task: impl Future<Output = Result<()>> + Send + 'static) {
        let task = self.node.stop.clone().run_until_cancelled_owned(task);
        self.running.spawn(async { task.await.unwrap_or(Ok(())) });
    }

    /// Runs `work`, which must return once its queue is closed, on a thread of its own.
    pub fn thread(
        &mut self,
        name: &'static str,
        work: impl FnOnce(&Shared) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let (node, runtime) = (self.node.clone(), tokio::runtime::Handle::current());
        let (done, outcome) = oneshot::channel();
        let body = move || {
            let _context = runtime.enter();
            let result = work(&node);
            drop(node);
            let _ = done.send(result);
        };
        std::thread::Builder::new()
            .name(name.into())
            .spawn(body)
            .context("cannot start a thread")?;
        self.running.spawn(async move {
            outcome
                .await
                .unwrap_or_else(|_| Err(anyhow!("the {name} panicked")))
        });
        Ok(())
    }

    /// Waits for everything to end, and returns the failure that began it.
    pub async fn finish(mut self) -> Result<()> {
        let mut first: Result<()> = Ok(());
        while let Some(ended) = self.running.join_next().await {
            if let Err(error) = ended.unwrap_or_else(|panic| Err(panic.into())) {
                self.node.stop.cancel();
                if first
                    .as_ref()
                    .err()
                    .is_none_or(|earlier| earlier.is::<Stopped>())
                {
                    first = Err(error);
                }
            }
        }
        first.or_else(|error| {
            if error.is::<Stopped>() {
                Ok(())
            } else {
                Err(error)
            }
        })
    }
}

/// A part of the node found another gone, which has the real cause if there is one.
#[derive(Debug, thiserror::Error)]
#[error("the node is stopping")]
pub(crate) struct Stopped;
