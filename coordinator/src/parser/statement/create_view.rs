//! CREATE VIEW, from after its first word.

use sqlparser::tokenizer::Token;
use unnestdb_common::{Code, Error, Result};

use crate::parser::ast::CreateView;
use crate::parser::cursor::Cursor;
use crate::parser::parse;
use crate::parser::tokens::TokenPosition;

/// DEFINER can also start a stored program.
pub(super) const STARTS: &[&str] = &["VIEW", "OR REPLACE", "ALGORITHM", "DEFINER", "SQL SECURITY"];

impl Cursor<'_, '_> {
    pub(super) fn create_view(&mut self) -> Result<CreateView> {
        let or_replace = self.eat("OR REPLACE");
        if self.eat("ALGORITHM =") {
            self.expect_one_of(&["UNDEFINED", "MERGE", "TEMPTABLE"])?;
            self.source.warn_no_effect("ALGORITHM");
        }
        let definer = self.after("DEFINER =", Self::user)?.flatten();
        let security = self.after("SQL SECURITY", |c| c.expect_one_of(&["DEFINER", "INVOKER"]))?;
        let runs_as_invoker = security == Some("INVOKER");
        self.refuse_named("CREATE", &["EVENT", "FUNCTION", "PROCEDURE", "SPATIAL", "TRIGGER"])?;
        self.expect("VIEW")?;
        let view = self.table_name()?;
        let columns =
            if self.at("(") { self.parenthesized(|c| c.list(Self::name))? } else { Vec::new() };
        self.expect("AS")?;
        let first_token = self.parser.index();
        let query = self.query()?;
        let text = self.text_of_view(first_token)?;
        self.refuse(&["WITH CHECK", "WITH CASCADED", "WITH LOCAL"], "WITH CHECK OPTION")?;
        Ok(CreateView {
            selected: Vec::new(),
            collation: <_>::default(),
            view,
            or_replace,
            definer,
            runs_as_invoker,
            columns,
            query,
            text,
        })
    }

    /// The text from `first_token` to here, which must mean the same in any later statement.
    fn text_of_view(&self, first_token: usize) -> Result<String> {
        let mut tokens = (first_token..self.parser.index()).map(|at| self.parser.token_at(at));
        if tokens.any(|token| matches!(token.token, Token::AtSign | Token::Placeholder(_))) {
            let message = "View's SELECT contains a variable or parameter";
            return Err(Code::VariableInView.error(message));
        }
        let (first, last) = (self.parser.token_at(first_token), self.parser.get_current_token());
        let text = self.source.text(first.span.bytes().start..last.span.bytes().end);
        if parse(text).is_err() {
            return Err(Error::unsupported("a /*! comment across the edge of a view's query"));
        }
        Ok(text.to_owned())
    }
}
