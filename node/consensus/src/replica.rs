//! What the core needs of a protocol within one epoch.

use std::time::Duration;

use crate::env::Env;
use crate::{
    Anchor, CommitProof, Committee, Fetch, Fetched, Input, Message, PeerId, Status, cbft, heights,
};

/// Handlers only record what they learn. [`Replica::settle`] then does whatever has become possible.
pub(crate) trait Replica: Send {
    /// Takes a message of this epoch, or fetched blocks.
    fn on_message(&mut self, env: &mut Env, from: PeerId, message: Message);
    fn on_tick(&mut self, env: &mut Env);
    fn on_answer(&mut self, env: &mut Env, answer: Input);
    /// Sends a message of this epoch whose record has reached the disk.
    fn release(&mut self, env: &mut Env, message: Message);
    /// Makes the next `settle` look for work.
    fn wake(&mut self);
    fn settle(&mut self, env: &mut Env);
    /// Releases the application's state for every uncommitted block.
    fn discard_all(&mut self, env: &mut Env);

    /// The answer to a fetch, of which the core sends as much as fits.
    fn serve<'a>(&'a self, env: &'a Env, fetch: &Fetch) -> Box<dyn Iterator<Item = Fetched> + 'a>;
    fn deadline(&self) -> Duration;
    fn status(&self, env: &Env) -> Status;
    fn epoch(&self) -> u64;
    fn committee(&self) -> &Committee;
    fn committed_height(&self) -> u64;
    /// Set once the epoch's last block is committed. Nothing more happens in the replica then.
    fn closing_proof(&self) -> Option<&CommitProof>;
    /// Whether an executed block names `peer` for the next epoch.
    fn may_sit_next(&self, peer: &PeerId) -> bool;
    /// The items held that peers can cause, for tests of the bounds on memory.
    #[cfg(test)]
    fn items_held(&self) -> usize;
}

/// Starts an epoch, or takes one up again from the store and the signing record.
pub(crate) fn start(env: &Env, anchor: &Anchor) -> Box<dyn Replica> {
    match env.config.protocol.decides_each_height() {
        true => Box::new(heights::Replica::new(env, anchor)),
        false => Box::new(cbft::Replica::new(env, anchor)),
    }
}
