//! LOAD DATA.

use sqlparser::tokenizer::Token;
use unnestdb_common::{Code, Error, Result};

use crate::parser::ast::{FileFormat, LoadData, LoadTarget};
use crate::parser::charsets::code_page_named;
use crate::parser::cursor::Cursor;

impl Cursor<'_, '_> {
    /// What follows `LOAD DATA`.
    pub(super) fn load_data(&mut self) -> Result<LoadData> {
        self.modifiers(&["LOW_PRIORITY", "CONCURRENT"]);
        self.refuse_named("LOAD DATA", &["FROM"])?;
        self.refuse(&["INFILE"], "LOAD DATA without LOCAL")?;
        self.expect("LOCAL INFILE")?;
        let file = self.string()?;
        let replace = self.eat("REPLACE");
        let ignore = !replace && self.eat("IGNORE");
        self.expect("INTO TABLE")?;
        let table = self.table_name()?;
        self.refuse_named("LOAD DATA ...", &["PARTITION"])?;
        let code_page = match self.eat_character_set_keyword() {
            true => code_page_named(&self.word_or_string()?)?,
            false => None,
        };
        let format = self.file_format()?;
        let has_columns = !self.eat("( )") && self.at("(");
        let targets = match has_columns {
            true => self.parenthesized(|cursor| cursor.list(Self::load_target))?,
            false => Vec::new(),
        };
        let assignments = if self.eat("SET") { self.assignments()? } else { Vec::new() };
        Ok(LoadData { file, replace, ignore, table, code_page, format, targets, assignments })
    }

    fn file_format(&mut self) -> Result<FileFormat> {
        const FIELD_OPTIONS: &[&str] =
            &["TERMINATED BY", "OPTIONALLY ENCLOSED BY", "ENCLOSED BY", "ESCAPED BY"];
        const LINE_OPTIONS: &[&str] = &["STARTING BY", "TERMINATED BY"];
        let mut format = FileFormat::default();
        if self.eat_any(&["FIELDS", "COLUMNS"]) {
            for (option, text) in self.separators(FIELD_OPTIONS)? {
                match option {
                    "TERMINATED BY" => format.field_end = text,
                    "ESCAPED BY" => format.escape = single_byte(&text)?,
                    _ => format.quote = single_byte(&text)?,
                }
            }
        }
        if self.eat("LINES") {
            for (option, text) in self.separators(LINE_OPTIONS)? {
                match option {
                    "STARTING BY" => format.line_start = text,
                    _ => format.line_end = text,
                }
            }
        }
        if self.eat("IGNORE") {
            format.ignored_lines = self.unsigned()?;
            self.expect_one_of(&["LINES", "ROWS"])?;
        }
        if format.field_end.is_empty() || format.line_end.is_empty() {
            return Err(Error::unsupported("LOAD DATA with an empty terminator"));
        }
        if format.field_end == format.line_end {
            return Err(Error::unsupported("LOAD DATA with one terminator for fields and lines"));
        }
        Ok(format)
    }

    /// One or more of `options`, each with its string.
    fn separators<'s>(&mut self, options: &[&'s str]) -> Result<Vec<(&'s str, String)>> {
        let mut found = Vec::new();
        while found.is_empty() || self.at_any(options) {
            let option = self.expect_one_of(options)?;
            let text = self.take(|token| match token {
                Token::SingleQuotedString(text) => Some(Ok(text.clone())),
                Token::HexStringLiteral(digits) => hex::decode(digits).ok().map(String::from_utf8),
                _ => None,
            })?;
            let text = text.map_err(|_| Error::unsupported("a separator that is not UTF-8"))?;
            found.push((option, text));
        }
        Ok(found)
    }

    fn load_target(&mut self) -> Result<LoadTarget> {
        match self.eat("@") {
            true => self.word_or_string().map(|name| LoadTarget::Variable(name.to_lowercase())),
            false => self.name().map(LoadTarget::Column),
        }
    }
}

fn single_byte(text: &str) -> Result<Option<u8>> {
    if text.len() > 1 {
        return Err(Code::WrongFieldTerminators.error(
            "Field separator argument is not what is expected; ENCLOSED BY and ESCAPED BY take one \
             ASCII character or none",
        ));
    }
    Ok(text.bytes().next())
}
