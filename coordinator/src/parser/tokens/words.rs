//! Which words are names, and which of them sqlparser may treat as keywords.

use std::collections::HashSet;
use std::sync::LazyLock;

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan, Word};

/// What MySQL 8.0 reserves: these are names only in backticks or beside a period.
const RESERVED: &str = "\
    ACCESSIBLE ADD ALL ALTER ANALYZE AND AS ASC ASENSITIVE BEFORE BETWEEN BIGINT BINARY BLOB BOTH \
    BY CALL CASCADE CASE CHANGE CHAR CHARACTER CHECK COLLATE COLUMN CONDITION CONSTRAINT CONTINUE \
    CONVERT CREATE CROSS CUBE CUME_DIST CURRENT_DATE CURRENT_TIME CURRENT_TIMESTAMP CURRENT_USER \
    CURSOR DATABASE DATABASES DAY_HOUR DAY_MICROSECOND DAY_MINUTE DAY_SECOND DEC DECIMAL DECLARE \
    DEFAULT DELAYED DELETE DENSE_RANK DESC DESCRIBE DETERMINISTIC DISTINCT DISTINCTROW DIV DOUBLE \
    DROP DUAL EACH ELSE ELSEIF EMPTY ENCLOSED ESCAPED EXCEPT EXISTS EXIT EXPLAIN FALSE FETCH \
    FIRST_VALUE FLOAT FLOAT4 FLOAT8 FOR FORCE FOREIGN FROM FULLTEXT FUNCTION GENERATED GET GRANT \
    GROUP GROUPING GROUPS HAVING HIGH_PRIORITY HOUR_MICROSECOND HOUR_MINUTE HOUR_SECOND IF IGNORE \
    IN INDEX INFILE INNER INOUT INSENSITIVE INSERT INT INT1 INT2 INT3 INT4 INT8 INTEGER INTERSECT \
    INTERVAL INTO IO_AFTER_GTIDS IO_BEFORE_GTIDS IS ITERATE JOIN JSON_TABLE KEY KEYS KILL LAG \
    LAST_VALUE LATERAL LEAD LEADING LEAVE LEFT LIKE LIMIT LINEAR LINES LOAD LOCALTIME \
    LOCALTIMESTAMP LOCK LONG LONGBLOB LONGTEXT LOOP LOW_PRIORITY MASTER_BIND \
    MASTER_SSL_VERIFY_SERVER_CERT MATCH MAXVALUE MEDIUMBLOB MEDIUMINT MEDIUMTEXT MIDDLEINT \
    MINUTE_MICROSECOND MINUTE_SECOND MOD MODIFIES NATURAL NOT NO_WRITE_TO_BINLOG NTH_VALUE NTILE \
    NULL NUMERIC OF ON OPTIMIZE OPTIMIZER_COSTS OPTION OPTIONALLY OR ORDER OUT OUTER OUTFILE OVER \
    PARTITION PERCENT_RANK PRECISION PRIMARY PROCEDURE PURGE RANGE RANK READ READS READ_WRITE \
    REAL RECURSIVE REFERENCES REGEXP RELEASE RENAME REPEAT REPLACE REQUIRE RESIGNAL RESTRICT \
    RETURN REVOKE RIGHT RLIKE ROW ROWS ROW_NUMBER SCHEMA SCHEMAS SECOND_MICROSECOND SELECT \
    SENSITIVE SEPARATOR SET SHOW SIGNAL SMALLINT SPATIAL SPECIFIC SQL SQLEXCEPTION SQLSTATE \
    SQLWARNING SQL_BIG_RESULT SQL_CALC_FOUND_ROWS SQL_SMALL_RESULT SSL STARTING STORED \
    STRAIGHT_JOIN SYSTEM TABLE TERMINATED THEN TINYBLOB TINYINT TINYTEXT TO TRAILING TRIGGER TRUE \
    UNDO UNION UNIQUE UNLOCK UNSIGNED UPDATE USAGE USE USING UTC_DATE UTC_TIME UTC_TIMESTAMP \
    VALUES VARBINARY VARCHAR VARCHARACTER VARYING VIRTUAL WHEN WHERE WHILE WINDOW WITH WRITE XOR \
    YEAR_MONTH ZEROFILL";

/// The keywords that sqlparser needs for MySQL's queries. It sees every other word as a plain one,
/// so it cannot take a column named `top` or an alias named `semi` for another dialect's clause.
const QUERY_KEYWORDS: &str = "\
    ALL AND ANY AS ASC BETWEEN BY COLLATE CROSS CURRENT DESC DISTINCT DISTINCTROW ELSE END ESCAPE \
    EXCEPT FALSE FOLLOWING FOR FORCE FROM GROUP GROUPS HAVING HIGH_PRIORITY IGNORE IN INDEX INNER \
    INTERSECT IS JOIN KEY LATERAL LEFT LIKE LIMIT LOCKED NATURAL NOT NOWAIT NULL OF \
    OFFSET ON OR ORDER OUTER OVER PARTITION PRECEDING RANGE RECURSIVE REGEXP RIGHT RLIKE ROLLUP \
    ROW ROWS SELECT SEPARATOR SHARE SKIP SOME SQL_BIG_RESULT SQL_BUFFER_RESULT \
    SQL_CALC_FOUND_ROWS SQL_NO_CACHE SQL_SMALL_RESULT STRAIGHT_JOIN TABLE THEN TRUE UNBOUNDED \
    UNION UNKNOWN UPDATE USE USING VALUES WHEN WHERE WINDOW WITH XOR";

pub(in crate::parser) fn is_reserved(word: &str) -> bool {
    static WORDS: LazyLock<HashSet<&str>> = LazyLock::new(|| RESERVED.split(' ').collect());
    WORDS.contains(word.to_ascii_uppercase().as_str())
}

fn is_query_keyword(word: &str) -> bool {
    static WORDS: LazyLock<HashSet<&str>> = LazyLock::new(|| QUERY_KEYWORDS.split(' ').collect());
    WORDS.contains(word.to_ascii_uppercase().as_str())
}

/// Whether the token may name a table, a column or an alias.
pub(in crate::parser) fn is_name(token: &Token) -> bool {
    matches!(token, Token::Word(word) if word.quote_style.is_some() || !is_reserved(&word.value))
}

/// Whether the token is that word, in any case and without quotes.
pub(in crate::parser) fn is_word(token: &Token, text: &str) -> bool {
    matches!(token, Token::Word(Word { value, quote_style: None, .. }) if value.eq_ignore_ascii_case(text))
}

pub(in crate::parser) fn keyword(token: &Token) -> Keyword {
    match token {
        Token::Word(word) => word.keyword,
        _ => Keyword::NoKeyword,
    }
}

fn is_null_treatment(first: &Token, second: &Token) -> bool {
    (is_word(first, "RESPECT") || is_word(first, "IGNORE")) && is_word(second, "NULLS")
}

/// Whether a name can hold it without quotes.
pub(in crate::parser) fn is_word_part(c: char) -> bool {
    c.is_ascii_alphanumeric() || "_$".contains(c) || !c.is_ascii()
}

/// Decides, from its neighbours, what each of sqlparser's keywords is to MySQL.
pub(super) fn classify(tokens: &mut [TokenWithSpan]) {
    for index in 0..tokens.len() {
        let Token::Word(word @ Word { quote_style: None, .. }) = &tokens[index].token else {
            continue;
        };
        let near = |distance| {
            let token = index.checked_add_signed(distance).and_then(|index| tokens.get(index));
            token.map_or(&Token::EOF, |token| &token.token)
        };
        let plain = |quote_style| {
            let value = word.value.clone();
            Token::Word(Word { value, quote_style, keyword: Keyword::NoKeyword })
        };
        let qualified = *near(-1) == Token::Period || *near(1) == Token::Period;
        tokens[index].token = match word.keyword {
            _ if qualified => plain(is_reserved(&word.value).then_some('`')),
            Keyword::NoKeyword => continue,
            Keyword::MOD => Token::Mod,
            Keyword::DIV => Token::CustomBinaryOperator("DIV".to_owned()),
            Keyword::ANY | Keyword::SOME if *near(1) != Token::LParen => plain(None),
            Keyword::OFFSET if keyword(near(-2)) != Keyword::LIMIT => plain(None),
            Keyword::ALL if matches!(keyword(near(-1)), Keyword::LIMIT | Keyword::BY) => {
                plain(None)
            }
            // `IN (VALUES(a))` holds a call, not a query.
            Keyword::VALUES if keyword(near(1)) != Keyword::ROW => plain(None),
            // The FROM of `NTH_VALUE(a, 2) FROM FIRST OVER w` starts no clause.
            Keyword::FROM
                if matches!(keyword(near(1)), Keyword::FIRST | Keyword::LAST)
                    && (keyword(near(2)) == Keyword::OVER
                        || is_null_treatment(near(2), near(3))) =>
            {
                plain(None)
            }
            // This is no join's condition.
            Keyword::ON
                if keyword(near(1)) == Keyword::DUPLICATE && keyword(near(2)) == Keyword::KEY =>
            {
                plain(None)
            }
            _ if is_query_keyword(&word.value) => continue,
            _ => plain(None),
        };
    }
}
