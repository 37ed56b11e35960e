//! What a statement is given.

use std::panic::{AssertUnwindSafe, catch_unwind};

use unnestdb_common::types::Value;
use unnestdb_common::{Context, Error, Result};

use super::result::send_listing;
use super::{PlanCache, ResultSink};
use crate::catalog::Listing;
use crate::state::{SessionState, TransactionState};

/// One statement's session and inputs, and where its result goes.
pub struct Request<'a> {
    pub state: &'a mut SessionState,
    pub transaction: &'a mut TransactionState,
    pub parameters: &'a [Value],
    /// Only a prepared statement has a plan cache.
    pub plans: Option<&'a PlanCache>,
    pub context: Context,
    pub sink: &'a mut dyn ResultSink,
}

impl Request<'_> {
    /// The request for a part of this statement, whose result goes to `sink` and not to the client.
    pub fn with_sink<'b>(&'b mut self, sink: &'b mut dyn ResultSink) -> Request<'b> {
        let (parameters, context) = (self.parameters, self.context.clone());
        Request {
            state: self.state,
            transaction: self.transaction,
            parameters,
            plans: None,
            context,
            sink,
        }
    }

    /// Commits the session's transaction, if it has one.
    pub fn commit(&mut self) -> Result<()> {
        self.transaction.commit(self.state)
    }

    pub fn send(&mut self, listing: &Listing) -> Result<()> {
        send_listing(self.sink, listing)
    }
}

pub fn contain_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| {
        Err(Error::internal("the statement was abandoned; the coordinator's log has the cause"))
    })
}
