//! Quorate's protobuf definitions and generated gRPC code. Byte fields are [`bytes::Bytes`].

// The .proto files document what needs it.
#![allow(missing_docs)]

/// The sidecar's API.
pub mod aggsvc {
    /// Package `quorate.aggsvc.v1`.
    pub mod v1 {
        tonic::include_proto!("quorate.aggsvc.v1");

        /// The encoded `FileDescriptorSet`, for gRPC reflection.
        pub const FILE_DESCRIPTOR_SET: &[u8] = tonic::include_file_descriptor_set!("aggsvc");
    }
}

/// A node's client API.
pub mod node {
    /// Package `quorate.node.v1`.
    pub mod v1 {
        tonic::include_proto!("quorate.node.v1");

        /// The encoded `FileDescriptorSet`, for gRPC reflection.
        pub const FILE_DESCRIPTOR_SET: &[u8] = tonic::include_file_descriptor_set!("node");
    }
}
