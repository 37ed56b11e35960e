//! What parentheses mean, decided from the tokens alone and in one pass.
//!
//! sqlparser has no hooks in FROM or after ANY, so there we write the parentheses that it needs:
//!
//! | MySQL | what sqlparser is given |
//! | --- | --- |
//! | `a JOIN b JOIN c ON x ON y` | `a JOIN (b JOIN c ON x) ON y` |
//! | `(a, b JOIN c)` | `((a) JOIN (b JOIN c))` |
//! | `ANY ((q) UNION (r))` | `ANY (((q) UNION (r)))` |

use std::collections::HashMap;

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Span, Token, TokenWithSpan};
use unnestdb_common::{Error, Result};

use super::{TokenPosition, is_word, keyword};
use crate::parser::limits::{MAX_TABLES, too_deep};

/// For each `(` that holds a query and nothing else, the index of its `)`. Knowing this ahead
/// saves trying `((SELECT 1) + 1)` both ways, which would double the work at each level.
pub(in crate::parser) fn query_parentheses(tokens: &[TokenWithSpan]) -> HashMap<usize, usize> {
    let mut queries = HashMap::new();
    let mut open = Vec::new();
    for (index, token) in tokens.iter().enumerate() {
        match token.token {
            Token::LParen => open.push(index),
            Token::RParen => {
                let Some(start) = open.pop() else { continue };
                let holds_query = match queries.get(&(start + 1)) {
                    Some(end) => end + 1 == index || continues_query(keyword_at(tokens, end + 1)),
                    None => match keyword_at(tokens, start + 1) {
                        Keyword::SELECT | Keyword::WITH | Keyword::TABLE => true,
                        Keyword::VALUES => keyword_at(tokens, start + 2) == Keyword::ROW,
                        _ => false,
                    },
                };
                if holds_query {
                    queries.insert(start, index);
                }
            }
            _ => {}
        }
    }
    queries
}

fn keyword_at(tokens: &[TokenWithSpan], index: usize) -> Keyword {
    tokens.get(index).map_or(Keyword::NoKeyword, |token| keyword(&token.token))
}

fn continues_query(keyword: Keyword) -> bool {
    use Keyword::{EXCEPT, INTERSECT, LIMIT, ORDER, UNION};
    matches!(keyword, UNION | EXCEPT | INTERSECT | ORDER | LIMIT)
}

/// Whether the keyword ends a select list or a FROM clause.
pub(in crate::parser) fn ends_clause(keyword: Keyword) -> bool {
    use Keyword::{FROM, GROUP, HAVING, WHERE, WINDOW};
    continues_query(keyword) || matches!(keyword, FROM | WHERE | GROUP | HAVING | WINDOW)
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Clause {
    /// FROM would start a list of tables here, unlike in `TRIM(a FROM b)`.
    BeforeFrom,
    From,
    /// Tables in parentheses.
    Group,
    #[default]
    Other,
}

/// The state inside one pair of parentheses.
#[derive(Default)]
struct Level {
    clause: Clause,
    /// The index of the first token inside.
    start: usize,
    /// Whether a second pair of parentheses goes inside this one.
    doubled: bool,
    groups_around: usize,
    /// The index at which the latest table began, or is to begin.
    table: usize,
    /// For each join that may still get a condition, the index at which its right side begins.
    open_joins: Vec<usize>,
    /// Whether the next join is a NATURAL one, which takes no condition.
    natural: bool,
}

impl Level {
    fn start_tables(&mut self, index: usize) {
        self.table = index;
        self.open_joins.clear();
    }
}

pub(in crate::parser) fn make_nesting_explicit(
    mut tokens: Vec<TokenWithSpan>,
) -> Result<Vec<TokenWithSpan>> {
    let mut insertions = Vec::new();
    let mut outer = Vec::new();
    let mut level = Level { clause: Clause::BeforeFrom, ..Level::default() };
    for index in 0..tokens.len() {
        let in_tables = matches!(level.clause, Clause::From | Clause::Group);
        let previous = keyword_at(&tokens, index.wrapping_sub(1));
        let token = &tokens[index].token;
        match (token, keyword(token)) {
            (Token::LParen, _) => {
                let inner = open(&tokens, index, &level, in_tables && level.table == index)?;
                outer.push(std::mem::replace(&mut level, inner));
            }
            (Token::RParen, _) => {
                if level.doubled {
                    insertions.extend([(level.start, Token::LParen), (index, Token::RParen)]);
                }
                level = outer.pop().unwrap_or_default();
            }
            (Token::Comma, _) if in_tables => {
                level.start_tables(index + 1);
                if level.clause == Clause::Group {
                    level.doubled = true;
                    insertions.extend([(index, Token::RParen), (index + 1, Token::LParen)]);
                    tokens[index].token = Token::make_keyword("JOIN");
                }
            }
            // `USE INDEX FOR JOIN`, `FOR ORDER BY` and `FOR UPDATE` start no clause.
            _ if previous == Keyword::FOR => {}
            (_, Keyword::NATURAL) => level.natural = true,
            (_, Keyword::JOIN | Keyword::STRAIGHT_JOIN) if in_tables => {
                level.table = index + 1;
                if !std::mem::take(&mut level.natural) {
                    level.open_joins.push(index + 1);
                }
            }
            // The tables of `DELETE FROM a USING`, and those after UPDATE's modifiers.
            (_, Keyword::USING) if in_tables && level.open_joins.is_empty() => {
                level.start_tables(index + 1);
            }
            _ if level.table == index
                && (is_word(token, "LOW_PRIORITY") || is_word(token, "IGNORE")) =>
            {
                level.table += 1;
            }
            (_, Keyword::ON | Keyword::USING) if in_tables => {
                if let Some(right) = level.open_joins.pop().filter(|&right| right != level.table) {
                    insertions.extend([(right, Token::LParen), (index, Token::RParen)]);
                }
            }
            (_, Keyword::SELECT) => level.clause = Clause::BeforeFrom,
            (_, Keyword::FROM | Keyword::UPDATE) if level.clause == Clause::BeforeFrom => {
                level.clause = Clause::From;
                level.start_tables(index + 1);
            }
            (_, Keyword::WITH | Keyword::VALUES) if level.clause == Clause::Group => {
                level.clause = Clause::Other;
            }
            (_, keyword) if ends_clause(keyword) => level.clause = Clause::Other,
            // sqlparser does not know this clause, which may end any subquery.
            (_, Keyword::SHARE)
                if previous == Keyword::IN
                    && tokens.get(index + 1).is_some_and(|next| is_word(&next.token, "MODE")) =>
            {
                return Err(Error::unsupported("LOCK IN SHARE MODE"));
            }
            _ => {}
        }
    }
    Ok(insert(tokens, insertions))
}

/// The level that the `(` at `index` opens.
fn open(tokens: &[TokenWithSpan], index: usize, outer: &Level, is_table: bool) -> Result<Level> {
    let groups_around = outer.groups_around + usize::from(is_table);
    if groups_around > MAX_TABLES {
        return Err(too_deep(MAX_TABLES, "levels of parentheses around tables"));
    }
    let previous = keyword_at(tokens, index.wrapping_sub(1));
    Ok(Level {
        clause: if is_table { Clause::Group } else { Clause::Other },
        start: index + 1,
        doubled: matches!(previous, Keyword::ANY | Keyword::SOME | Keyword::ALL)
            && tokens.get(index + 1).is_some_and(|next| next.token == Token::LParen),
        groups_around,
        table: index + 1,
        open_joins: Vec::new(),
        natural: false,
    })
}

/// Puts each new token before the token whose index it comes with.
fn insert(tokens: Vec<TokenWithSpan>, mut insertions: Vec<(usize, Token)>) -> Vec<TokenWithSpan> {
    if insertions.is_empty() {
        return tokens;
    }
    insertions.sort_by_key(|(index, _)| *index);
    let mut result = Vec::with_capacity(tokens.len() + insertions.len());
    let mut insertions = insertions.into_iter().peekable();
    for (index, TokenWithSpan { token, span }) in tokens.into_iter().enumerate() {
        let bytes = span.bytes();
        while let Some((_, new)) = insertions.next_if(|(before, _)| *before == index) {
            result.push(TokenWithSpan::new(new, Span::at(result.len(), bytes.start..bytes.start)));
        }
        result.push(TokenWithSpan::new(token, Span::at(result.len(), bytes)));
    }
    result
}
