//! The `gpu` back end: the lane formulas, recorded onto tapes that one small kernel runs.
//!
//! A formula runs once on [`wire::Wire`]s, which note its steps. [`tape`] turns the steps into
//! instructions, and the kernel of [`shader`] carries them out with one item in each invocation.
//! `docs/gpu.md` has the design, and why a faulty device cannot change a verdict.

mod adapters;
mod backend;
mod checked;
mod device;
mod limbs;
mod model;
mod programs;
mod recorder;
mod shader;
mod tape;
mod wire;

pub use adapters::{Adapter, adapters};
pub use backend::Gpu;

#[cfg(test)]
pub mod tests;
