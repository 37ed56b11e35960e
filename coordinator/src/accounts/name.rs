//! An account's name, and the clients that its host stands for. Host names are never looked up.

use std::fmt;
use std::net::IpAddr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use unnestdb_common::expr::is_like;
use unnestdb_common::{Code, Error, Result};

use crate::parser::identifier;

const MAX_USER_CHARACTERS: usize = 32;
const MAX_HOST_CHARACTERS: usize = 255;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct AccountName {
    pub user: String,
    /// In lower case.
    pub host: String,
}

/// How specific a host is; the greater wins.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Closeness {
    Pattern { fixed_characters: usize },
    Network { prefix: u8 },
    Loopback,
    Address,
}

impl AccountName {
    pub fn root() -> Self {
        Self { user: "root".into(), host: "%".into() }
    }

    /// As SHOW GRANTS writes it.
    pub fn quoted(&self) -> String {
        format!("{}@{}", identifier(&self.user), identifier(&self.host))
    }

    /// As `CURRENT_USER()` gives it.
    pub fn plain(&self) -> String {
        format!("{}@{}", self.user, self.host)
    }

    /// Refuses a name that no client could log in with.
    pub(super) fn check(&self) -> Result<()> {
        let Self { user, host } = self;
        for (kind, name, most) in
            [("user name", user, MAX_USER_CHARACTERS), ("host name", host, MAX_HOST_CHARACTERS)]
        {
            if name.chars().count() > most {
                return Err(Code::NameTooLong.error(format!(
                    "String '{name:.70}' is too long for {kind} (should be no longer than {most})"
                )));
            }
        }
        if user.is_empty() {
            return Err(Error::unsupported("anonymous accounts"));
        }
        // gRPC's credentials end the user at a colon, and MySQL's at a zero byte.
        if user.contains(|c: char| c == ':' || c.is_control()) {
            return Err(Error::unsupported("a colon or a control character in a user's name"));
        }
        if host == "localhost"
            || host.parse::<IpAddr>().is_ok()
            || self.network().is_some()
            || self.is_pattern()
        {
            return Ok(());
        }
        Err(Error::unsupported(
            "an account's host other than localhost, an IP address, a network or a pattern of addresses",
        ))
    }

    /// `None` unless the host stands for `address`.
    pub(super) fn closeness(&self, address: IpAddr) -> Option<Closeness> {
        let host = self.host.as_str();
        let (matches, closeness) = if host == "localhost" {
            (address.is_loopback(), Closeness::Loopback)
        } else if let Ok(own) = host.parse::<IpAddr>() {
            (own.to_canonical() == address, Closeness::Address)
        } else if let Some(network) = self.network() {
            (network.contains(&address), Closeness::Network { prefix: network.prefix_len() })
        } else {
            let fixed_characters = host.matches(|c| c != '%').count();
            (
                host == "%" || is_like(&address.to_string(), host),
                Closeness::Pattern { fixed_characters },
            )
        };
        matches.then_some(closeness)
    }

    /// `10.0.0.0/8`, or `10.0.0.0/255.0.0.0`.
    fn network(&self) -> Option<IpNet> {
        let (address, mask) = self.host.split_once('/')?;
        let masked = || IpNet::with_netmask(address.parse().ok()?, mask.parse().ok()?).ok();
        self.host.parse().ok().or_else(masked)
    }

    /// `%`, `10.0.%` or `fd00:%`.
    fn is_pattern(&self) -> bool {
        let radix = if self.host.contains(':') { 16 } else { 10 };
        self.host.contains(['%', '_'])
            && self.host.chars().all(|c| c.is_digit(radix) || "%_.:".contains(c))
    }
}

/// As error messages write it.
impl fmt::Display for AccountName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "'{}'@'{}'", self.user, self.host)
    }
}
