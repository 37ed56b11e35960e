//! MySQL's errors as gRPC statuses.

use tonic::metadata::MetadataValue;
use tonic::{Code as Grpc, Status};
use unnestdb_common::{Code, Error};
use unnestdb_proto::sql::{ERROR_CODE_KEY, SQLSTATE_KEY};

use crate::server::client_message;

pub fn status_of(error: Error) -> Status {
    let code = error.code;
    let mut status = Status::new(class_of(code), code.error(client_message(&error)).to_string());
    status.metadata_mut().insert(ERROR_CODE_KEY, code.number().into());
    status.metadata_mut().insert(SQLSTATE_KEY, MetadataValue::from_static(code.sql_state()));
    status
}

/// The class that generic gRPC tools go by, for instance to decide on a retry.
fn class_of(code: Code) -> Grpc {
    match code {
        Code::UnknownDatabase
        | Code::DropMissingDatabase
        | Code::UnknownTable
        | Code::NoSuchTable
        | Code::SessionExpired => Grpc::NotFound,
        Code::DatabaseExists | Code::TableExists | Code::DuplicateEntry => Grpc::AlreadyExists,
        Code::WriteConflict
        | Code::Deadlock
        | Code::LockWaitTimeout
        | Code::LockNotAvailable
        | Code::SchemaChanged
        | Code::DefinitionChanged => Grpc::Aborted,
        Code::TooManyConnections
        | Code::HostBlocked
        | Code::TransactionTooLarge
        | Code::MemoryQuotaExceeded
        | Code::MemoryBudgetExceeded
        | Code::OutOfResources => Grpc::ResourceExhausted,
        Code::StatementTimeout => Grpc::DeadlineExceeded,
        Code::NotSupported => Grpc::Unimplemented,
        Code::Interrupted => Grpc::Cancelled,
        Code::NodeUnavailable | Code::ShuttingDown => Grpc::Unavailable,
        Code::AccessDenied | Code::AccountLocked | Code::TlsRequired => Grpc::Unauthenticated,
        Code::DatabaseAccessDenied
        | Code::TableAccessDenied
        | Code::PrivilegeNeeded
        | Code::ViewNotExplainable => Grpc::PermissionDenied,
        Code::Inconsistent | Code::Damaged => Grpc::DataLoss,
        Code::Unknown | Code::OutcomeUnknown => Grpc::Unknown,
        _ => Grpc::InvalidArgument,
    }
}
