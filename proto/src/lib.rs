//! UnnestDB's gRPC services and messages, and the links and lines by which members connect.

mod encoded;
pub mod line;
pub mod link;

pub use encoded::Encoded;

/// Every .proto file as an encoded `FileDescriptorSet`, for server reflection.
pub const FILE_DESCRIPTOR_SET: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// The public SQL service.
pub mod sql {
    tonic::include_proto!("unnestdb.sql.v1");

    /// The metadata of a call that holds its user and password, in HTTP's Basic scheme.
    pub const AUTHORIZATION_KEY: &str = "authorization";
    /// The metadata of a failed call that holds MySQL's error number.
    pub const ERROR_CODE_KEY: &str = "mysql-error-code";
    /// The metadata of a failed call that holds the SQLSTATE.
    pub const SQLSTATE_KEY: &str = "mysql-sqlstate";
}

/// The services that a storage node offers to the coordinator and to its peers, and what it stores.
#[allow(clippy::large_enum_variant, reason = "prost generates a oneof without boxes")]
pub mod storage {
    tonic::include_proto!("unnestdb.storage.v1");

    /// storage.proto says when to raise it.
    pub const PROTOCOL_VERSION: u32 = 1;

    impl Mutation {
        /// The size of its key and value.
        pub fn bytes(&self) -> usize {
            self.key.len() + self.value.as_ref().map_or(0, |value| value.len())
        }
    }
}
