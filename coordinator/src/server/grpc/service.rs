//! The service's methods.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;
use tokio_stream::StreamExt;
use tonic::{Request, Response, Status, Streaming};
use unnestdb_common::{Code, Error, Result};
use unnestdb_proto::sql::sql_server::Sql;
use unnestdb_proto::sql::{
    CloseSessionRequest, CloseSessionResponse, ExecuteRequest, ImportRequest, OpenSessionRequest,
    OpenSessionResponse, Summary, execute_response, import_request,
};

use super::call::{Call, Responses, Target, open_session};
use super::callers::Callers;
use super::credentials::Credentials;
use super::metering::RequestMemory;
use super::sessions::Sessions;
use super::status::status_of;
use super::upload::out_of_order;
use super::values::parameter_of;
use crate::server::Server;
use crate::session::Session;
use crate::state::MAX_CONNECTIONS;

const MAX_SESSIONS: usize = MAX_CONNECTIONS;
/// Further statements wait, unless their sessions hold locks.
const MAX_RUNNING_STATEMENTS: usize = 256;
/// Leaves some for the work that the running statements wait on.
pub const BLOCKING_THREADS: usize = MAX_SESSIONS + 2 * MAX_RUNNING_STATEMENTS;
const DEFAULT_IDLE_SECONDS: u32 = 600;
/// MySQL's default `wait_timeout`.
const MAX_IDLE_SECONDS: u32 = 28_800;

pub struct SqlService {
    server: Arc<Server>,
    sessions: Sessions<Session>,
    threads: Arc<Semaphore>,
    pub(super) callers: Callers,
}

impl SqlService {
    pub(super) fn new(server: Arc<Server>) -> Self {
        let threads = Arc::new(Semaphore::new(MAX_RUNNING_STATEMENTS));
        Self { server, sessions: Sessions::new(MAX_SESSIONS), threads, callers: Callers::default() }
    }

    /// Closes sessions as they outstay their idle time-outs, or hold locks for a client that has gone.
    pub async fn expire_sessions(&self) -> Infallible {
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            let is_abandoned = |session: &Session, caller| {
                session.state.process.is_killed()
                    || (session.transaction.has_locks() && !self.callers.has(caller))
            };
            for session in self.sessions.expire(Instant::now(), is_abandoned) {
                spawn_blocking(|| drop(session));
            }
        }
    }

    async fn start(
        &self,
        credentials: Credentials,
        (request, memory): (ExecuteRequest, Option<RequestMemory>),
        file: Option<Streaming<ImportRequest>>,
    ) -> Result<Responses> {
        self.callers.check_admitted(credentials.peer)?;
        let ExecuteRequest { sql, parameters, session_id, database } = request;
        let parameters = parameters.into_iter().enumerate();
        let parameters = parameters.map(|(index, value)| parameter_of(index, value));
        let parameters = parameters.collect::<Result<_>>()?;
        let peer = credentials.peer;
        let target = if session_id.is_empty() {
            let login = credentials.log_in(&self.server).await?;
            Target::Alone { engine: self.server.engine.clone(), login, database }
        } else if database.is_empty() {
            Target::Session(self.sessions.find(&session_id, peer)?)
        } else {
            return Err(Code::WrongUsage
                .error("Incorrect usage of session_id and database: run USE in the session"));
        };
        self.callers.trust(peer);
        let running = self.server.shutdown.admit()?;
        Ok(Call { sql, parameters, target, file, memory }.start(self.threads.clone(), running))
    }

    async fn open(&self, credentials: Credentials, request: OpenSessionRequest) -> Result<String> {
        self.callers.check_admitted(credentials.peer)?;
        let idle_seconds = match request.idle_timeout_seconds {
            0 => DEFAULT_IDLE_SECONDS,
            seconds @ ..=MAX_IDLE_SECONDS => seconds,
            _ => {
                let message = format!("idle_timeout_seconds is at most {MAX_IDLE_SECONDS}");
                return Err(Code::WrongArguments.error(message));
            }
        };
        let (engine, peer) = (self.server.engine.clone(), credentials.peer);
        let login = credentials.log_in(&self.server).await?;
        self.callers.trust(peer);
        let session = spawn_blocking(move || open_session(&engine, login, &request.database));
        let session = session.await.map_err(Error::internal)??;
        self.sessions.add(session, Duration::from_secs(idle_seconds.into()))
    }
}

#[tonic::async_trait]
impl Sql for SqlService {
    type ExecuteStream = Responses;

    async fn execute(
        &self,
        request: Request<ExecuteRequest>,
    ) -> Result<Response<Responses>, Status> {
        let (credentials, memory) =
            (Credentials::of(&request), request.extensions().get().cloned());
        let responses = self.start(credentials, (request.into_inner(), memory), None).await;
        responses.map(Response::new).map_err(status_of)
    }

    async fn import(
        &self,
        request: Request<Streaming<ImportRequest>>,
    ) -> Result<Response<Summary>, Status> {
        let memory = request.extensions().get().cloned();
        let (credentials, mut requests) = (Credentials::of(&request), request.into_inner());
        let first = requests.message().await?.and_then(|request| request.part);
        let Some(import_request::Part::Statement(statement)) = first else {
            return Err(status_of(out_of_order()));
        };
        let mut responses = self
            .start(credentials, (statement, memory), Some(requests))
            .await
            .map_err(status_of)?;
        match responses.next().await.transpose()?.and_then(|response| response.part) {
            Some(execute_response::Part::Summary(summary)) => Ok(Response::new(summary)),
            _ => Err(status_of(Error::internal("an import gave no summary"))),
        }
    }

    async fn open_session(
        &self,
        request: Request<OpenSessionRequest>,
    ) -> Result<Response<OpenSessionResponse>, Status> {
        let opened = self.open(Credentials::of(&request), request.into_inner()).await;
        let session_id = opened.map_err(status_of)?;
        Ok(Response::new(OpenSessionResponse { session_id }))
    }

    async fn close_session(
        &self,
        request: Request<CloseSessionRequest>,
    ) -> Result<Response<CloseSessionResponse>, Status> {
        if let Some(slot) = self.sessions.remove(&request.get_ref().session_id) {
            // A task of its own, so that the rollback happens even if this call is dropped.
            let closing = tokio::spawn(async move {
                let session = slot.close().await;
                spawn_blocking(|| drop(session)).await
            });
            closing.await.flatten().map_err(|error| status_of(Error::internal(error)))?;
        }
        Ok(Response::new(CloseSessionResponse {}))
    }
}
