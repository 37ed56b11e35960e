//! Hands each kind of statement to the code that runs it.

use unnestdb_common::Result;
use unnestdb_common::types::{HeldLabels, Value};

use super::run::Mode;
use super::variables::SELECT_LIMIT;
use super::{Request, Session, report};
use crate::parser::ast::{Control, DataStatement, Expr, Limit, Query, Statement};
use crate::statement::Outcome;

impl Session {
    pub(super) fn dispatch(
        &mut self,
        statement: &Statement,
        sql: &str,
        request: &mut Request,
    ) -> Result<Outcome> {
        HeldLabels::made_by(|| self.run_by_kind(statement, sql, request)).0
    }

    fn run_by_kind(
        &mut self,
        statement: &Statement,
        sql: &str,
        request: &mut Request,
    ) -> Result<Outcome> {
        self.this_statement.kind = Some(report::kind_of(statement));
        self.publish(Some((statement, sql)));
        self.authorize(statement)?;
        self.check_writable(statement)?;
        match statement {
            Statement::Data(data) => {
                let limited = self.with_select_limit(data).inspect(|_| request.plans = None);
                let data = limited.as_ref().unwrap_or(data);
                return self.run_with_binding(data, sql, Mode::Execute, request);
            }
            &Statement::Explain { ref statement, analyze, format } => {
                return self.run_with_binding(
                    statement,
                    sql,
                    Mode::Explain { analyze, format },
                    request,
                );
            }
            Statement::Control(control) => return self.control(control, request),
            Statement::Ddl(ddl) => return self.ddl(ddl, request),
            Statement::LoadData(load) => return self.load_data(load, request),
            Statement::Admin(admin) => return self.admin(admin, request),
            Statement::Account(change) => self.change_accounts(change, request)?,
            Statement::ShowGrants(user) => self.show_grants(user, request)?,
            Statement::ShowNodes => self.show_nodes(request)?,
            Statement::ShowShards => self.show_shards(request)?,
            Statement::Analyze(tables) => self.analyze(tables, request)?,
            Statement::Show(show) => self.show_catalog(show, request)?,
            Statement::ShowOverview(overview) => self.show_overview(overview, request)?,
            Statement::ShowWhere { show, filter } => self.show_where(show, filter, sql, request)?,
            Statement::ShowWarnings => self.show_diagnostics(&["Warning", "Error"], request)?,
            Statement::ShowErrors => self.show_diagnostics(&["Error"], request)?,
            Statement::ShowVariables { scope, like } => {
                self.show_variables(*scope, like.as_deref(), request)?
            }
            Statement::Set(settings) => self.set(settings, request)?,
            Statement::Use(database) => self.use_database(database)?,
            Statement::Begin(begin) => self.begin(*begin)?,
            Statement::Commit => self.without_upcoming().commit()?,
            Statement::Rollback => self.without_upcoming().roll_back(),
            Statement::Savepoint(name) => self.set_savepoint(name)?,
            Statement::RollbackTo(name) => self.with_savepoint(name)?.roll_back_to(name)?,
            Statement::ReleaseSavepoint(name) => self.with_savepoint(name)?.release(name)?,
            Statement::LockTables { tables, is_only_read } => {
                self.lock_tables(tables, *is_only_read, &request.context)?
            }
            Statement::UnlockTables => self.unlock_tables()?,
            &Statement::Kill { session, is_only_query } => self.kill(session, is_only_query)?,
            Statement::Comment | Statement::FlushPrivileges => {}
        }
        Ok(Outcome::default())
    }

    /// A query without a LIMIT gets `sql_select_limit`, if that is set.
    fn with_select_limit(&self, statement: &DataStatement) -> Option<DataStatement> {
        let DataStatement::Query(query) = statement else { return None };
        let count = self.variables.number(SELECT_LIMIT);
        (count != u64::MAX && query.limit.is_none()).then(|| {
            let limit = Some(Limit { count: Expr::Literal(Value::UInt(count)), offset: None });
            DataStatement::Query(Box::new(Query { limit, ..Query::clone(query) }))
        })
    }

    fn control(&mut self, control: &Control, request: &mut Request) -> Result<Outcome> {
        match control {
            Control::Prepare { name, text } => self.prepare_named(name, text)?,
            Control::Execute { name, using } => return self.execute_named(name, using, request),
            Control::Deallocate(name) => self.deallocate(name)?,
            Control::Reload(blacklist) => {
                self.engine.reload(*blacklist, &self.caller(), &request.context)?
            }
            Control::CreateBinding { scope, original, hinted } => {
                self.create_binding(*scope, original, hinted, &request.context)?
            }
            Control::DropBinding { scope, original } => self.drop_binding(*scope, original)?,
            Control::ShowBindings { scope, like } => {
                self.show_bindings(*scope, like.as_deref(), request)?
            }
        }
        Ok(Outcome::default())
    }
}
