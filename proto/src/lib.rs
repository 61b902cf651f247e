//! Protobuf definitions and generated gRPC code.
