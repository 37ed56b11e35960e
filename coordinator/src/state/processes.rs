//! What other sessions can see of one, and do to it: SHOW PROCESSLIST and KILL.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use unnestdb_common::context::Canceller;
use unnestdb_common::types::Value;
use unnestdb_common::{Code, Result};

use super::SessionState;
use crate::accounts::{Level, Login};
use crate::catalog::Listing;
use crate::parser::ast::{Control, Statement};
use crate::parser::redact;
use crate::terms::Privilege;

/// How much of a running statement's text is kept.
const TEXT_BYTES: usize = 4096;

/// All the sessions, by id.
#[derive(Clone, Default)]
pub struct Processes(Arc<Mutex<BTreeMap<u32, Weak<Process>>>>);

pub struct Process {
    pub id: u32,
    pub canceller: Canceller,
    is_killed: AtomicBool,
    /// Whether the client's protocol has other character sets than UTF-8.
    pub converts_text: AtomicBool,
    activity: Mutex<Activity>,
    list: Processes,
}

struct Activity {
    login: Arc<Login>,
    database: Option<String>,
    /// The text of the statement that is running.
    text: Option<String>,
    /// When that statement began, or the last one ended.
    since: Instant,
}

impl Processes {
    pub fn add(&self, id: u32, login: Arc<Login>) -> Arc<Process> {
        let process = Process::new(id, login, Canceller::default(), self.clone());
        self.0.lock().insert(id, Arc::downgrade(&process));
        process
    }

    /// Ids wrap around, within days if each gRPC call takes one, and a session may last that long.
    pub fn is_free(&self, id: u32) -> bool {
        id != 0 && !self.0.lock().contains_key(&id)
    }

    pub fn count(&self) -> usize {
        self.0.lock().len()
    }

    fn all(&self) -> Vec<Arc<Process>> {
        self.0.lock().values().filter_map(Weak::upgrade).collect()
    }
}

impl Process {
    fn new(id: u32, login: Arc<Login>, canceller: Canceller, list: Processes) -> Arc<Self> {
        let activity = Activity { login, database: None, text: None, since: Instant::now() }.into();
        let (is_killed, converts_text) = Default::default();
        Arc::new(Self { id, canceller, is_killed, converts_text, activity, list })
    }

    /// For the coordinator's own statements, which `canceller` stops.
    pub fn unlisted(login: Arc<Login>, canceller: Canceller) -> Arc<Self> {
        Self::new(0, login, canceller, Processes::default())
    }

    /// Stops its statement, and lets it run no other.
    pub fn kill(&self) {
        self.is_killed.store(true, Ordering::SeqCst);
        self.canceller.cancel();
    }

    pub fn is_killed(&self) -> bool {
        self.is_killed.load(Ordering::SeqCst)
    }

    pub fn has_run_for(&self, time: Duration) -> bool {
        let activity = self.activity.lock();
        activity.text.is_some() && activity.since.elapsed() >= time
    }

    pub fn check_alive(&self) -> Result<()> {
        if self.is_killed() { Err(Code::Killed.error("Session was killed")) } else { Ok(()) }
    }

    pub fn set_database(&self, database: Option<&str>) {
        self.activity.lock().database = database.map(str::to_owned);
    }

    fn is_of(&self, login: &Login) -> bool {
        self.activity.lock().login.account == login.account
    }

    fn row(&self, characters: usize) -> Vec<Value> {
        let Activity { login, database, text, since } = &*self.activity.lock();
        let (command, state) = if text.is_some() { ("Query", "executing") } else { ("Sleep", "") };
        let client = login.client();
        vec![
            Value::UInt(self.id.into()),
            Value::Text(client.user),
            Value::Text(client.host),
            database.clone().map_or(Value::Null, Value::Text),
            Value::Text(if self.is_killed() { "Killed" } else { command }.into()),
            Value::UInt(since.elapsed().as_secs()),
            Value::Text(state.into()),
            text.as_ref()
                .map_or(Value::Null, |text| Value::Text(text.chars().take(characters).collect())),
        ]
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.list.0.lock().remove(&self.id);
    }
}

impl SessionState {
    /// Says what the session is running now. A statement that may hold a password goes redacted.
    pub fn publish(&self, running: Option<(&Statement, &str)>) {
        let text = running.map(|(statement, sql)| match statement {
            Statement::Account(_)
            | Statement::Set(_)
            | Statement::Control(Control::Prepare { .. }) => redact(sql),
            _ => sql[..sql.floor_char_boundary(TEXT_BYTES)].to_owned(),
        });
        let activity = &mut *self.process.activity.lock();
        (activity.login, activity.text, activity.since) =
            (self.login.clone(), text, Instant::now());
        activity.database.clone_from(&self.database);
    }

    /// `information_schema.PROCESSLIST`, with at most so many characters of each statement.
    pub fn process_list(&self, characters: usize) -> Listing {
        let sees_all = self.access().allows(Privilege::Process, &Level::Global);
        let seen =
            self.globals.processes.all().into_iter().filter(|it| sees_all || it.is_of(&self.login));
        Listing::new("ID USER HOST DB COMMAND TIME STATE INFO", seen.map(|it| it.row(characters)))
    }

    /// Stops another session's statement, and unless `is_only_query` that session too.
    pub fn kill(&self, id: u64, is_only_query: bool) -> Result<()> {
        let victim = self.globals.processes.all().into_iter().find(|it| u64::from(it.id) == id);
        let victim =
            victim.ok_or_else(|| Code::NoSuchThread.error(format!("Unknown thread id: {id}")))?;
        if !victim.is_of(&self.login) && !self.access().allows(Privilege::Super, &Level::Global) {
            return Err(Code::NotOwnerOfThread.error(format!("You are not owner of thread {id}")));
        }
        if is_only_query {
            victim.canceller.cancel()
        } else {
            victim.kill()
        }
        Ok(())
    }
}
