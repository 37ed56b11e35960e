//! One Execute or Import call, from waiting for its session to its summary or its cancellation.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use futures::future::OptionFuture;
use tokio::sync::{Semaphore, mpsc};
use tokio::task::spawn_blocking;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, Streaming};
use unnestdb_common::context::Canceller;
use unnestdb_common::types::Value;
use unnestdb_common::{Code, Error, Result};
use unnestdb_proto::sql::execute_response::Part;
use unnestdb_proto::sql::{ExecuteResponse, ImportRequest, NodeWork, SqlWarning, Summary};

use super::metering::RequestMemory;
use super::sessions::Slot;
use super::sink::{Sender, StreamSink};
use super::status::status_of;
use crate::accounts::Login;
use crate::catalog::FIRST_DATABASE;
use crate::server::client_message;
use crate::server::shutdown::Running;
use crate::session::{Engine, Session};

/// The messages that a statement may be ahead of its client.
const BUFFERED_MESSAGES: usize = 4;
const CANCEL_INTERVAL: Duration = Duration::from_millis(20);

pub type Responses = ReceiverStream<Result<ExecuteResponse, Status>>;

pub struct Call {
    pub sql: String,
    pub parameters: Vec<Value>,
    pub target: Target,
    /// The rest of an Import call's stream.
    pub file: Option<Streaming<ImportRequest>>,
    pub memory: Option<RequestMemory>,
}

/// Where a call's statement runs.
pub enum Target {
    Session(Arc<Slot<Session>>),
    /// In a session that lasts as long as the statement.
    Alone {
        engine: Arc<Engine>,
        login: Login,
        database: String,
    },
}

impl Call {
    /// Runs the statement in the background, once `threads` gives a permit.
    pub fn start(self, threads: Arc<Semaphore>, running: Running) -> Responses {
        let (sender, receiver) = mpsc::channel(BUFFERED_MESSAGES);
        tokio::spawn(async move {
            let last = match self.run(&threads, &sender).await {
                Ok(summary) => Ok(ExecuteResponse { part: Some(Part::Summary(summary)) }),
                Err(error) => Err(status_of(error)),
            };
            // A client that has gone needs no answer.
            sender.send(last).await.ok();
            // All of the channel is free once gRPC has taken the last message.
            drop(sender.reserve_many(BUFFERED_MESSAGES).await);
            drop(running);
        });
        ReceiverStream::new(receiver)
    }

    async fn run(self, threads: &Semaphore, sender: &Sender) -> Result<Summary> {
        let _memory = self.memory;
        let statement = Statement {
            sql: self.sql,
            parameters: self.parameters,
            sink: StreamSink::new(sender.clone(), self.file),
            canceller: Arc::default(),
        };
        match self.target {
            Target::Alone { engine, login, database } => {
                let work =
                    move |statement: Statement| statement.run_alone(&engine, login, &database);
                statement.supervise(Some(threads), sender.closed(), work).await
            }
            Target::Session(slot) => {
                let stop = || async {
                    tokio::select! { () = sender.closed() => {}, () = slot.closing() => {} }
                };
                let mut turn = tokio::select! {
                    turn = slot.turn() => turn,
                    () = stop() => return Err(Error::interrupted()),
                };
                // All the permits may be with statements that wait for this session's rows.
                let threads = (!turn.session()?.transaction.has_locks()).then_some(threads);
                // The turn comes back with the result, so that it ends only after the last
                // `cancel`, which would otherwise hit the session's next statement.
                let work = move |statement: Statement| {
                    let result = turn.session().and_then(|session| statement.run(session));
                    Ok((result, turn))
                };
                statement.supervise(threads, stop(), work).await?.0
            }
        }
    }
}

struct Statement {
    sql: String,
    parameters: Vec<Value>,
    sink: StreamSink,
    /// Set once the statement has a session.
    canceller: Arc<OnceLock<Canceller>>,
}

impl Statement {
    /// Gives the statement to `work` on a blocking thread, and cancels it if `stop` comes first.
    async fn supervise<T: Send + 'static>(
        self,
        threads: Option<&Semaphore>,
        stop: impl Future<Output = ()>,
        work: impl FnOnce(Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        tokio::pin!(stop);
        let permit = OptionFuture::from(threads.map(Semaphore::acquire));
        let _permit = tokio::select! {
            biased;
            () = &mut stop => return Err(Error::interrupted()),
            permit = permit => permit.transpose().map_err(Error::internal)?,
        };
        let canceller = self.canceller.clone();
        let mut thread = spawn_blocking(|| work(self));
        // A statement starts uncancelled, so a single `cancel` could come too early.
        let keep_cancelling = async {
            stop.await;
            loop {
                if let Some(canceller) = canceller.get() {
                    canceller.cancel();
                }
                tokio::time::sleep(CANCEL_INTERVAL).await;
            }
        };
        tokio::select! {
            result = &mut thread => result.map_err(Error::internal)?,
            never = keep_cancelling => never,
        }
    }

    fn run(mut self, session: &mut Session) -> Result<Summary> {
        self.canceller.get_or_init(|| session.state.canceller());
        let outcome = session.execute(&self.sql, &self.parameters, &mut self.sink)?;
        let warnings = outcome.warnings.iter().map(|warning| SqlWarning {
            code: warning.code.number().into(),
            sqlstate: warning.code.sql_state().into(),
            message: client_message(warning).into(),
        });
        let nodes = outcome.nodes.iter().map(|(node, work)| NodeWork {
            node_id: node.0,
            rows_scanned: work.rows_scanned,
            busy_microseconds: work.busy.as_micros() as u64,
            bytes_sent: work.bytes_sent,
        });
        Ok(Summary {
            affected_rows: outcome.affected_rows,
            matched_rows: outcome.matched_rows,
            last_insert_id: outcome.last_insert_id,
            warnings: warnings.collect(),
            bytes_received: outcome.nodes.values().map(|work| work.bytes_sent).sum(),
            nodes: nodes.collect(),
            in_transaction: session.transaction.has_begun(),
            query_id: outcome.query.map(|query| query.to_string()).unwrap_or_default(),
        })
    }

    fn run_alone(self, engine: &Arc<Engine>, login: Login, database: &str) -> Result<Summary> {
        let mut session = open_session(engine, login, database)?;
        let summary = self.run(&mut session)?;
        // Otherwise the caller would take its next statements to be part of a transaction.
        if session.transaction.has_begun() || !session.state.autocommit() {
            return Err(Code::WrongUsage
                .error("A transaction needs a session: call OpenSession and pass its session_id"));
        }
        Ok(summary)
    }
}

/// A session in `database`, or in the default one if that is empty. Blocks.
pub fn open_session(engine: &Arc<Engine>, login: Login, database: &str) -> Result<Session> {
    let mut session = engine.session(engine.new_session_id(), login);
    match session.state.use_database(if database.is_empty() { FIRST_DATABASE } else { database }) {
        // A client that never asked for `test` gets in even if that is dropped or forbidden.
        Err(_) if database.is_empty() => Ok(session),
        result => result.map(|()| session),
    }
}
