//! Consensus state machines and their simulator.
