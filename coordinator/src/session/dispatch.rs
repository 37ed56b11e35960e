//! Hands each kind of statement to the code that executes it.

use unnestdb_common::Result;
use unnestdb_common::types::HeldLabels;

use super::authorization::authorize;
use super::prepared::NamedStatements;
use super::report;
use crate::catalog::Listing;
use crate::parser::ast::{Control, Statement};
use crate::statement::system_tables::SystemTables;
use crate::statement::{
    Mode, Outcome, Request, account, admin, binding, ddl, execute_data, load, query, set, show,
    transaction,
};

pub fn dispatch(
    statement: &Statement,
    sql: &str,
    request: &mut Request,
    named: &mut NamedStatements,
) -> Result<Outcome> {
    request.state.this_statement.kind = Some(report::kind_of(statement));
    request.state.publish(Some((statement, sql)));
    authorize(request.state, statement)?;
    transaction::check_writable(statement, request)?;
    HeldLabels::made_by(|| execute_by_kind(statement, sql, request, named)).0
}

fn execute_by_kind(
    statement: &Statement,
    sql: &str,
    request: &mut Request,
    named: &mut NamedStatements,
) -> Result<Outcome> {
    let (state, context) = (&*request.state, &request.context);
    match statement {
        Statement::Data(data) => {
            let limited = query::with_select_limit(state, data).inspect(|_| request.plans = None);
            return execute_data(limited.as_ref().unwrap_or(data), sql, Mode::Execute, request);
        }
        &Statement::Explain { ref statement, analyze, format } => {
            return execute_data(statement, sql, Mode::Explain { analyze, format }, request);
        }
        Statement::Control(control) => return execute_control(control, request, named),
        Statement::Ddl(definition) => return ddl::execute(definition, request),
        Statement::LoadData(data) => return load::execute(data, request),
        Statement::Admin(command) => return admin::execute(command, request),
        Statement::Analyze(tables) => admin::analyze(tables, request)?,
        Statement::Account(change) => account::execute(change, request)?,
        Statement::Show(subject) => request.send(&show::catalog(state, subject)?)?,
        Statement::ShowOverview(subject) => request.send(&show::overview(state, subject)?)?,
        Statement::ShowGrants(user) => request.send(&show::grants(state, user)?)?,
        Statement::ShowNodes => request.send(&show::nodes(&state.globals.cluster, context)?)?,
        Statement::ShowShards => request.send(&show::shards(&state.globals.cluster, context)?)?,
        Statement::ShowVariables { scope, like } => {
            request.send(&show::variables(state, *scope, like.as_deref()))?
        }
        Statement::ShowWarnings => show::diagnostics(&["Warning", "Error"], request)?,
        Statement::ShowErrors => show::diagnostics(&["Error"], request)?,
        Statement::ShowWhere { show: inner, filter } => {
            let mut all = Listing::default();
            dispatch(inner, sql, &mut request.with_sink(&mut all), named)?;
            let kept = show::filter(all, filter, request)?;
            request.send(&kept)?;
        }
        Statement::Set(settings) => set::execute(settings, request)?,
        Statement::Use(database) => request.state.use_database(database)?,
        Statement::Begin(begin) => request.transaction.begin(*begin, state)?,
        Statement::Commit => request.transaction.without_upcoming().commit(state)?,
        Statement::Rollback => request.transaction.without_upcoming().roll_back(),
        Statement::Savepoint(name) => transaction::set_savepoint(name, request)?,
        Statement::RollbackTo(name) => {
            transaction::with_savepoint(name, request)?.roll_back_to(name)?
        }
        Statement::ReleaseSavepoint(name) => {
            transaction::with_savepoint(name, request)?.release(name)?
        }
        Statement::LockTables { tables, is_only_read } => {
            transaction::lock_tables(tables, *is_only_read, request)?
        }
        Statement::UnlockTables => transaction::unlock_tables(request)?,
        &Statement::Kill { session, is_only_query } => state.kill(session, is_only_query)?,
        Statement::Comment | Statement::FlushPrivileges => {}
    }
    Ok(Outcome::default())
}

fn execute_control(
    control: &Control,
    request: &mut Request,
    named: &mut NamedStatements,
) -> Result<Outcome> {
    match control {
        Control::Prepare { name, text } => named.prepare(name, text, request)?,
        Control::Execute { name, using } => return named.execute(name, using, request),
        Control::Deallocate(name) => named.deallocate(name)?,
        Control::Reload(blacklist) => admin::blacklists::reload(
            *blacklist,
            &SystemTables::of(request.state),
            &request.context,
        )?,
        Control::CreateBinding { scope, original, hinted } => {
            binding::create(request.state, *scope, original, hinted, &request.context)?
        }
        Control::DropBinding { scope, original } => {
            binding::remove(request.state, *scope, original)?
        }
        Control::ShowBindings { scope, like } => {
            request.send(&show::bindings(request.state, *scope, like.as_deref()))?
        }
    }
    Ok(Outcome::default())
}
