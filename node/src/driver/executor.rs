//! The thread that builds and executes blocks, in the order that the core asks.

use std::sync::mpsc::{Receiver, Sender};

use anyhow::Result;
use quorate_consensus::{Block, Draft, Hash, Input, RequestId};

use super::{Event, committer, hand};
use crate::host::{HostError, Trust};
use crate::node::Shared;

pub(super) enum Job {
    Build(RequestId, Draft),
    Execute(RequestId, Block),
    Discard(Vec<Hash>),
    /// A download passes through here, so that no earlier discard can undo its execution.
    Forward(committer::Job),
}

pub(super) fn run(
    node: &Shared,
    jobs: Receiver<Job>,
    committer: Sender<committer::Job>,
) -> Result<()> {
    for job in jobs {
        let (id, answer) = match job {
            Job::Build(id, draft) => (
                id,
                node.host
                    .build(draft)
                    .map(|block| Input::Built { id, block }),
            ),
            Job::Execute(id, block) => match node.host.execute(&block, Trust::Proposed) {
                Err(HostError::Invalid(reason)) => {
                    tracing::warn!(
                        height = block.height(),
                        proposer = block.header().proposer,
                        "refused a block: {reason}"
                    );
                    (id, Ok(Input::Executed { id, outcome: None }))
                }
                executed => (
                    id,
                    executed.map(|outcome| Input::Executed {
                        id,
                        outcome: Some(outcome),
                    }),
                ),
            },
            Job::Discard(blocks) => {
                node.host.discard(&blocks);
                continue;
            }
            Job::Forward(job) => {
                hand(&committer, job)?;
                continue;
            }
        };
        node.tell(Event::Input(match answer {
            Ok(input) => input,
            Err(fatal @ HostError::Storage(_)) => return Err(fatal.into()),
            Err(error) => {
                tracing::debug!("a block is put off: {error}");
                Input::Failed { id }
            }
        }));
    }
    Ok(())
}
