//! The user and password in a call's metadata.

use std::net::SocketAddr;

use base64::prelude::{BASE64_STANDARD, Engine};
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;
use tonic::Request;
use unnestdb_common::{Code, Error, Result};
use unnestdb_proto::sql::AUTHORIZATION_KEY;

use crate::accounts::Login;
use crate::server::Server;
use crate::server::login::{Peer, Proof};
use crate::terms::AccountName;

/// Wrong passwords wait here for their slow hash, and not on the threads that run statements.
static SLOW_CHECKS: Semaphore = Semaphore::const_new(2);

pub struct Credentials {
    pub peer: Option<SocketAddr>,
    authorization: Option<Vec<u8>>,
}

impl Credentials {
    pub fn of<T>(request: &Request<T>) -> Self {
        let authorization = request.metadata().get(AUTHORIZATION_KEY);
        Self {
            peer: request.remote_addr(),
            authorization: authorization.map(|value| value.as_bytes().to_vec()),
        }
    }

    pub(super) async fn log_in(self, server: &Server) -> Result<Login> {
        let (user, password) = match &self.authorization {
            None => (AccountName::root().user, String::new()),
            Some(value) => read_basic(value).ok_or_else(|| {
                Code::AccessDenied
                    .error("Access denied: expected 'Basic' and the base64 of user:password")
            })?,
        };
        let address = self.peer.ok_or_else(|| Error::internal("a call has no address"))?.ip();
        let mut attempt =
            server.begin_login(&user, Peer { address, has_tls: server.config.tls.is_some() })?;
        let has_password = !password.is_empty();
        let is_final = attempt.password.is_quick_to_check();
        let quickly = attempt.password.matches_quickly(password.as_bytes());
        // A wrong password counts before its slow hash, or the right one would overtake it.
        attempt.turn(quickly.or(is_final.then_some(false))).await?;
        let is_right = match quickly {
            Some(is_right) => is_right,
            None => {
                let (turn, stored) = (SLOW_CHECKS.acquire().await, attempt.password.clone());
                // The turn goes along, since the check outlasts a call that is dropped.
                let check = move || turn.map(|_turn| stored.matches(password.as_bytes()));
                spawn_blocking(check).await.map_err(Error::internal)?.map_err(Error::internal)?
            }
        };
        attempt.turn(Some(is_right)).await?;
        attempt.finish(Proof { is_right, has_password })
    }
}

fn read_basic(value: &[u8]) -> Option<(String, String)> {
    let (_, encoded) =
        value.split_at_checked(6).filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"basic "))?;
    let text = String::from_utf8(BASE64_STANDARD.decode(encoded).ok()?).ok()?;
    text.split_once(':').map(|(user, password)| (user.to_owned(), password.to_owned()))
}
