//! The process's limit on open files, which sockets count toward.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Ample for any server. It stands in for no limit, which macOS reports and then refuses to set.
const AMPLE: u64 = 1 << 16;

/// Raises the soft limit as far as the hard one allows. Shells, systemd and Docker start a process
/// with 1,024.
pub fn raise_limit() -> std::io::Result<()> {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    Ok(setrlimit(Resource::Nofile, Rlimit { current: maximum.or(Some(AMPLE)), maximum })?)
}

/// How many files the process may have open.
pub fn limit() -> usize {
    getrlimit(Resource::Nofile).current.map_or(AMPLE, |limit| limit.min(AMPLE)) as usize
}
