//! A blocking gRPC client that gives values as the text that MySQL would print.

use std::net::SocketAddr;
use std::sync::LazyLock;

use base64::prelude::{BASE64_STANDARD, Engine};
use tokio::runtime::Runtime;
use tonic::transport::{Channel, Endpoint};
use tonic::{Request, Status, Streaming};
use unnestdb_common::types::Value as SqlValue;
use unnestdb_proto::sql::execute_response::Part;
use unnestdb_proto::sql::sql_client::SqlClient;
use unnestdb_proto::sql::value::Kind;
use unnestdb_proto::sql::{
    AUTHORIZATION_KEY, Column, ERROR_CODE_KEY, ExecuteRequest, ExecuteResponse, OpenSessionRequest,
    Row, Summary, Value,
};

use super::PATIENCE;

pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());
    RUNTIME.block_on(async { tokio::time::timeout(PATIENCE, future).await.expect("the call hung") })
}

#[derive(Debug, Default)]
pub struct Answer {
    pub columns: Vec<Column>,
    pub rows: Vec<Row>,
    pub summary: Summary,
}

impl Answer {
    /// The rows as text, with `NULL` for NULL.
    pub fn text(&self) -> Vec<Vec<String>> {
        self.rows.iter().map(|row| row.values.iter().map(text_of).collect()).collect()
    }
}

#[derive(Debug)]
pub struct SqlError {
    /// MySQL's error number; 0 if the failure is gRPC's own, as for a lost connection.
    pub code: u16,
    pub status: Status,
}

impl From<Status> for SqlError {
    fn from(status: Status) -> Self {
        let code = status.metadata().get(ERROR_CODE_KEY);
        Self { code: code.map_or(0, |code| code.to_str().unwrap().parse().unwrap()), status }
    }
}

/// One session. It keeps gRPC's default limit on the size of a message.
#[derive(Debug)]
pub struct Client {
    pub channel: Channel,
    pub session_id: String,
}

impl Client {
    /// As root, without TLS.
    pub fn at(address: SocketAddr) -> Self {
        Self::connect(format!("http://{address}").parse().unwrap(), None).unwrap()
    }

    /// Without `credentials`, which are `user:password`, it sends none.
    pub(super) fn connect(endpoint: Endpoint, credentials: Option<&str>) -> Result<Self, SqlError> {
        block_on(async {
            let channel = endpoint.connect().await.unwrap();
            let mut request = Request::new(OpenSessionRequest::default());
            if let Some(credentials) = credentials {
                let value = format!("Basic {}", BASE64_STANDARD.encode(credentials));
                request.metadata_mut().insert(AUTHORIZATION_KEY, value.parse().unwrap());
            }
            let session = SqlClient::new(channel.clone()).open_session(request).await?;
            Ok(Self { channel, session_id: session.into_inner().session_id })
        })
    }

    /// Runs a statement that must succeed, and gives its rows.
    #[track_caller]
    pub fn query(&mut self, sql: &str) -> Vec<Vec<String>> {
        self.answer(sql).text()
    }

    /// Runs a statement that must succeed.
    #[track_caller]
    pub fn answer(&mut self, sql: &str) -> Answer {
        match self.execute(sql) {
            Ok(answer) => answer,
            Err(error) => panic!("{sql:.500}\n{}", error.status.message()),
        }
    }

    /// Runs a statement that must fail.
    #[track_caller]
    pub fn error(&mut self, sql: &str) -> SqlError {
        self.execute(sql).expect_err(sql)
    }

    /// Runs statements that must succeed, with `;` between them.
    #[track_caller]
    pub fn script(&mut self, script: &str) {
        for sql in script.split(';') {
            self.answer(sql);
        }
    }

    pub fn execute(&mut self, sql: &str) -> Result<Answer, SqlError> {
        self.call(self.request(sql))
    }

    /// Creates `name (id INT PRIMARY KEY, digit INT)`, with the ids from 0 and their last digits.
    pub fn create_numbers(&mut self, name: &str, rows: u32) {
        self.query(&format!("CREATE TABLE {name} (id INT PRIMARY KEY, digit INT)"));
        let values: Vec<_> = (0..rows).map(|id| format!("({id}, {})", id % 10)).collect();
        self.query(&format!("INSERT INTO {name} VALUES {}", values.join(", ")));
    }

    /// A request in this client's session.
    pub fn request(&self, sql: &str) -> ExecuteRequest {
        ExecuteRequest {
            sql: sql.into(),
            session_id: self.session_id.clone(),
            ..Default::default()
        }
    }

    pub fn stream(
        &mut self,
        request: ExecuteRequest,
    ) -> Result<Streaming<ExecuteResponse>, SqlError> {
        Ok(block_on(SqlClient::new(self.channel.clone()).execute(request))?.into_inner())
    }

    pub fn call(&mut self, request: ExecuteRequest) -> Result<Answer, SqlError> {
        let mut stream = self.stream(request)?;
        let mut answer = Answer::default();
        loop {
            match block_on(stream.message())?.and_then(|response| response.part) {
                Some(Part::Header(header)) => answer.columns = header.columns,
                Some(Part::Rows(rows)) => answer.rows.extend(rows.rows),
                Some(Part::Summary(summary)) => {
                    assert_eq!(block_on(stream.message())?, None);
                    return Ok(Answer { summary, ..answer });
                }
                None => panic!("the stream ended without a summary"),
            }
        }
    }
}

fn text_of(value: &Value) -> String {
    match value.kind.clone() {
        None => "NULL".into(),
        Some(Kind::IntValue(number)) => number.to_string(),
        Some(Kind::UintValue(number)) => number.to_string(),
        Some(Kind::FloatValue(number)) => SqlValue::Float(number).to_string(),
        Some(Kind::DoubleValue(number)) => SqlValue::Double(number).to_string(),
        Some(Kind::BinaryValue(bytes)) => String::from_utf8_lossy(&bytes).into(),
        Some(
            Kind::DecimalValue(text)
            | Kind::TextValue(text)
            | Kind::DateValue(text)
            | Kind::DatetimeValue(text),
        ) => text,
    }
}
