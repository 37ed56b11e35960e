//! Who is let in. Each protocol checks a password in its own way, and the rest is the same for both.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use unnestdb_common::{Code, Error, Result};

use super::Server;
use super::throttle::{Guesser, Throttle};
use crate::accounts::{Account, Login, Password};
use crate::metrics;

/// Longer than any one delay of the [`Throttle`], and well within a client's time to log in.
const MAX_WAIT: Duration = Duration::from_secs(5);

#[derive(Clone, Copy)]
pub struct Peer {
    pub address: IpAddr,
    pub has_tls: bool,
}

/// A client that has said who it is, and has yet to prove it.
pub struct Attempt<'a> {
    user: String,
    address: IpAddr,
    /// `None` if there is none that this client may use. It is told no more than for a wrong password.
    account: Option<Arc<Account>>,
    pub password: Password,
    throttle: &'a Throttle,
    guesser: Guesser,
    /// How much longer it may wait for its turn.
    wait_left: Duration,
    /// Whether the password was right, once that has been counted.
    counted: Option<bool>,
}

/// What came of checking the password.
#[derive(Clone, Copy)]
pub struct Proof {
    pub is_right: bool,
    pub has_password: bool,
}

impl Server {
    pub(super) fn begin_login(
        &self,
        user: &str,
        Peer { address, has_tls }: Peer,
    ) -> Result<Attempt<'_>> {
        let address = address.to_canonical();
        let is_trusted = address.is_loopback() || self.config.is_insecure;
        let account = self.engine.account_for(user, address).filter(|account| {
            (is_trusted || !account.password.is_empty()) && (has_tls || !account.requires_tls)
        });
        let password =
            account.as_ref().map_or_else(Password::decoy, |account| account.password.clone());
        let attempt = Attempt {
            user: user.to_owned(),
            address,
            account,
            password,
            throttle: &self.throttle,
            guesser: self.throttle.guesser(address, user),
            wait_left: MAX_WAIT,
            counted: None,
        };
        if !is_trusted && !has_tls {
            return Err(attempt.refuse(Code::TlsRequired.error(
                "Connections using insecure transport are prohibited from beyond loopback; use TLS",
            )));
        }
        Ok(attempt)
    }
}

impl Attempt<'_> {
    /// Must come before the client can tell whether its password `is_right`, from an answer or from
    /// the time that one takes. `None` if that is not known yet, and then it must be called again.
    pub fn wait_for_turn(&mut self, is_right: Option<bool>) -> Result<()> {
        while let Some(pause) = self.try_turn(is_right)? {
            std::thread::sleep(pause);
        }
        Ok(())
    }

    /// As [`Self::wait_for_turn`], without blocking.
    pub async fn turn(&mut self, is_right: Option<bool>) -> Result<()> {
        while let Some(pause) = self.try_turn(is_right)? {
            tokio::time::sleep(pause).await;
        }
        Ok(())
    }

    /// Gives the time until the next try, unless it has had its turn.
    fn try_turn(&mut self, is_right: Option<bool>) -> Result<Option<Duration>> {
        if self.counted.is_some() {
            return Ok(None);
        }
        let Err(pause) = self.throttle.take_turn(self.guesser, is_right, Instant::now()) else {
            self.counted = is_right;
            return Ok(None);
        };
        self.wait_left = self.wait_left.checked_sub(pause).ok_or_else(|| {
            self.refuse(Code::HostBlocked.error(format!(
                "Host '{}' is blocked because of many failed log-ins; try again in a few seconds",
                self.address
            )))
        })?;
        Ok(Some(pause))
    }

    pub fn finish(self, Proof { is_right, has_password }: Proof) -> Result<Login> {
        if is_right && self.counted == Some(false) {
            self.throttle.forgive(self.guesser);
        }
        let denied = format!("Access denied for user '{:.64}'@'{}'", self.user, self.address);
        let refusal = match self.account.as_ref().filter(|_| is_right) {
            Some(account) if !account.is_locked => return Ok(Login::new(account, self.address)),
            Some(_) => Code::AccountLocked.error(format!("{denied}. Account is locked.")),
            None => Code::AccessDenied.error(format!(
                "{denied} (using password: {})",
                if has_password { "YES" } else { "NO" }
            )),
        };
        Err(self.refuse(refusal))
    }

    fn refuse(&self, refusal: Error) -> Error {
        metrics::REFUSED_LOGINS.inc();
        // A name that is no account's may be a password in the wrong place.
        let account = self.account.as_ref().map(|account| account.name.plain());
        tracing::warn!(account, address = %self.address, error = refusal.code.number(), "a log-in was refused");
        refusal
    }
}
