//! The names that an account may have, and the clients that its host stands for. Host names are
//! never looked up.

use std::net::IpAddr;

use ipnet::IpNet;
use unnestdb_common::expr::is_like;
use unnestdb_common::{Code, Error, Result};

use crate::terms::AccountName;

const MAX_USER_CHARACTERS: usize = 32;
const MAX_HOST_CHARACTERS: usize = 255;

pub(super) enum Host<'a> {
    /// `%`, `10.0.%` or `fd00:%`.
    Pattern(&'a str),
    /// `10.0.0.0/8`, or `10.0.0.0/255.0.0.0`.
    Network(IpNet),
    Loopback,
    Address(IpAddr),
}

/// How specific a host is; the greater wins.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Closeness {
    Pattern { fixed_characters: usize },
    Network { prefix: u8 },
    Loopback,
    Address,
}

impl<'a> Host<'a> {
    pub fn parse(host: &'a str) -> Option<Self> {
        if host == "localhost" {
            return Some(Self::Loopback);
        }
        if let Some((address, mask)) = host.split_once('/') {
            let masked = || IpNet::with_netmask(address.parse().ok()?, mask.parse().ok()?).ok();
            return host.parse().ok().or_else(masked).map(Self::Network);
        }
        let radix = if host.contains(':') { 16 } else { 10 };
        let is_pattern = host.contains(['%', '_'])
            && host.chars().all(|c| c.is_digit(radix) || "%_.:".contains(c));
        if is_pattern { Some(Self::Pattern(host)) } else { host.parse().ok().map(Self::Address) }
    }

    /// `None` unless the host stands for `address`.
    pub fn closeness(self, address: IpAddr) -> Option<Closeness> {
        match self {
            Self::Pattern(pattern) => is_like(&address.to_string(), pattern).then(|| {
                Closeness::Pattern { fixed_characters: pattern.matches(|c| c != '%').count() }
            }),
            Self::Network(network) => network
                .contains(&address)
                .then(|| Closeness::Network { prefix: network.prefix_len() }),
            Self::Loopback => address.is_loopback().then_some(Closeness::Loopback),
            Self::Address(own) => (own.to_canonical() == address).then_some(Closeness::Address),
        }
    }
}

/// Refuses a name that no client could log in with.
pub fn check_name(name: &AccountName) -> Result<()> {
    let AccountName { user, host } = name;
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
    if Host::parse(host).is_some() {
        return Ok(());
    }
    Err(Error::unsupported(
        "an account's host other than localhost, an IP address, a network or a pattern of addresses",
    ))
}
