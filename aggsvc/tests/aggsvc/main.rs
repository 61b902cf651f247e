//! The sidecar as its users meet it: the binary, real gRPC, and the client library.

mod audit;
mod command_line;
mod contract;
mod failover;
mod fixtures;
mod gpu;
mod limits;
mod mock;
mod operations;
mod process;
mod tls;
mod vectors;
mod verify;
