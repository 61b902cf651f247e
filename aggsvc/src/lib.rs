//! The BLS12-381 sidecar: engine, gRPC server and client.
