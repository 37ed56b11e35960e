//! Spells a field as the server reads it, or says why that could go against its author's meaning.

use std::borrow::Cow;

use unnestdb_proto::sql::Row;

use crate::encoding::NOT_UTF8;
use crate::output::text_of;

#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    pub name: String,
    pub kind: Kind,
    /// As DESCRIBE gives it.
    declared: String,
    /// Whether NULL is stored, or asks for an AUTO_INCREMENT value.
    pub takes_null: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Integer,
    Fraction,
    Date,
    Time,
    Year,
    Text,
    /// An ENUM or a SET.
    Labels,
    Binary,
    /// A number in the file, and bytes for the server.
    Bits,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum DecimalMark {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum DateOrder {
    /// 31.12.2024
    Dmy,
    /// 12/31/2024
    Mdy,
}

/// How a file writes its numbers and dates.
#[derive(Clone, Copy, Default, clap::Args)]
pub struct Spelling {
    /// The mark before a fraction; the other one, or a space, may then part thousands.
    #[arg(long, value_name = "MARK")]
    decimal_mark: Option<DecimalMark>,
    /// The order in dates that end with their year.
    #[arg(long, value_name = "ORDER")]
    date_order: Option<DateOrder>,
    /// Whether `1.234` could be a thousand, as where spreadsheets put semicolons between fields.
    #[arg(skip)]
    pub doubts_points: bool,
}

impl Column {
    /// From a row of DESCRIBE.
    pub fn described(row: &Row) -> Self {
        let cell = |position| row.values.get(position).and_then(text_of).unwrap_or_default();
        let kind = match cell(1).split(['(', ' ']).next().unwrap_or_default() {
            "date" | "datetime" | "timestamp" => Kind::Date,
            "time" => Kind::Time,
            "year" => Kind::Year,
            "enum" | "set" => Kind::Labels,
            "bit" => Kind::Bits,
            "decimal" | "float" | "double" => Kind::Fraction,
            name if name.ends_with("int") => Kind::Integer,
            name if name.ends_with("blob") || name.ends_with("binary") => Kind::Binary,
            _ => Kind::Text,
        };
        let takes_null = cell(2) == "YES" || cell(5).contains("auto_increment");
        Self { name: cell(0).into(), kind, declared: cell(1).into(), takes_null }
    }

    #[cfg(test)]
    pub fn plain(name: &str, kind: Kind) -> Self {
        Self { name: name.into(), kind, declared: String::new(), takes_null: true }
    }

    /// Whether an empty string is one of its values.
    pub fn holds_strings(&self) -> bool {
        matches!(self.kind, Kind::Text | Kind::Labels | Kind::Binary)
    }

    /// Whether the server would take `text` for the position of a label.
    fn is_position(&self, text: &str) -> bool {
        text.trim().parse::<f64>().is_ok_and(f64::is_finite)
            && !self.declared.replace("''", "_").contains(&format!("'{}'", text.trim_end()))
    }
}

impl Spelling {
    pub fn read<'a>(
        &self,
        field: &'a [u8],
        column: &Column,
    ) -> Result<Cow<'a, [u8]>, &'static str> {
        let kind = column.kind;
        if matches!(kind, Kind::Binary | Kind::Bits)
            && let Some(Ok(bytes)) = field.strip_prefix(b"0x").map(hex::decode)
        {
            return Ok(bytes.into());
        }
        let respelled = match (kind, str::from_utf8(field)) {
            (Kind::Binary, _) | (Kind::Text, Ok(_)) => None,
            (_, Err(_)) => return Err(NOT_UTF8),
            (Kind::Labels, Ok(text)) if column.is_position(text) => {
                return Err("is none of its labels");
            }
            (Kind::Labels, Ok(_)) => None,
            (_, Ok("NULL" | "null" | "\\N")) => {
                return Err("is no value of its type; name it with --null");
            }
            (Kind::Time, Ok(text))
                if text.contains(':')
                    && !text.trim().trim_start_matches('-').contains(['-', '/']) =>
            {
                None
            }
            (Kind::Time, Ok(_)) => return Err("is not a clear time; write times as hh:mm:ss"),
            (Kind::Year, Ok(text)) => match text.trim() {
                "0" | "0000" => Some("0000".to_owned()),
                year if matches!(year.parse(), Ok(1000..=9999)) => None,
                _ => return Err("is not a year; write years as YYYY"),
            },
            (Kind::Bits, Ok(text)) => {
                let bits: u64 =
                    text.trim().parse().map_err(|_| "is not a number; write bits in decimal")?;
                return Ok(bits.to_be_bytes().to_vec().into());
            }
            (Kind::Date, Ok(text)) if column.declared == "date" && has_time(text) => {
                return Err("has a time, which the column would lose; make that a DATETIME");
            }
            (Kind::Date, Ok(text)) => self.date(text.trim())?,
            (_, Ok(text)) => self.number(text.trim(), kind)?,
        };
        Ok(respelled.map_or(field.into(), |text| text.into_bytes().into()))
    }

    fn date(&self, text: &str) -> Result<Option<String>, &'static str> {
        if !text.contains([' ', 'T']) && text.contains(':') {
            return Err("is not a date, and then a blank and a time; write dates as YYYY-MM-DD");
        }
        // A year, YYYYMMDD or YYYYMMDDhhmmss. The server refuses what starts with no digit.
        if matches!(text.bytes().take_while(u8::is_ascii_digit).count(), 0 | 4 | 8 | 14) {
            return Ok(None);
        }
        let (date, time) = text.split_once(' ').unwrap_or((text, ""));
        let (day, month, year) = match (
            &date.split(['/', '.', '-']).collect::<Vec<_>>()[..],
            self.date_order,
        ) {
            (&[day, month, year], Some(DateOrder::Dmy))
            | (&[month, day, year], Some(DateOrder::Mdy))
                if year.len() == 4 =>
            {
                (day, month, year)
            }
            ([_, _, year], None) if year.len() == 4 => {
                return Err(
                    "may have its day or its month first; give --date-order dmy or --date-order mdy",
                );
            }
            _ => {
                return Err(
                    "is not a date in digits with a year of four; write dates as YYYY-MM-DD",
                );
            }
        };
        Ok(Some(format!("{year}-{month}-{day} {time}").trim_end().to_owned()))
    }

    fn number(&self, text: &str, kind: Kind) -> Result<Option<String>, &'static str> {
        let doubts_points = self.doubts_points || kind == Kind::Integer;
        let respelled = match self.decimal_mark {
            Some(DecimalMark::Point) => Some(ungrouped(text, '.', ',')?),
            Some(DecimalMark::Comma) => Some(ungrouped(text, ',', '.')?),
            None if text.contains(',') || (doubts_points && is_grouped(text, '.')) => {
                return Err(
                    "may have a decimal comma or a thousands separator; give --decimal-mark \
                            comma or --decimal-mark point",
                );
            }
            None => None,
        };
        if kind == Kind::Integer && has_fraction(respelled.as_deref().unwrap_or(text)) {
            return Err("is not a whole number; round it");
        }
        Ok(respelled)
    }
}

/// Spreadsheets give a date the time 00:00.
fn has_time(date: &str) -> bool {
    let time = date.trim().split_once([' ', 'T']).map_or("", |(_, time)| time);
    time.contains(':') && time.contains(|digit| matches!(digit, '1'..='9'))
}

fn has_fraction(number: &str) -> bool {
    let (digits, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let point = exponent.parse().map(|places| whole.len().saturating_add_signed(places));
    let mut after_point = whole.bytes().chain(fraction.bytes()).skip(point.unwrap_or(usize::MAX));
    after_point.any(|digit| matches!(digit, b'1'..=b'9'))
}

/// With a point for `mark`, and without the separators of thousands.
fn ungrouped(text: &str, mark: char, other: char) -> Result<String, &'static str> {
    let (whole, fraction) = text.split_once(mark).map_or((text, None), |(a, b)| (a, Some(b)));
    let separator =
        [other, ' ', '\u{a0}', '\u{202f}', '\''].into_iter().find(|&it| whole.contains(it));
    if separator.is_some_and(|it| !is_grouped(whole, it))
        || fraction.is_some_and(|it| it.contains(other))
    {
        return Err("does not go with --decimal-mark");
    }
    let digits = whole.chars().filter(|&character| Some(character) != separator);
    Ok(digits
        .chain(fraction.into_iter().flat_map(|digits| ['.'].into_iter().chain(digits.chars())))
        .collect())
}

fn is_grouped(text: &str, separator: char) -> bool {
    let Some((first, rest)) = text.trim_start_matches(['-', '+']).split_once(separator) else {
        return false;
    };
    let are_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    (1..=3).contains(&first.len())
        && are_digits(first)
        && !first.starts_with('0')
        && rest.split(separator).all(|group| group.len() == 3 && are_digits(group))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The text for the server, or the last word of the refusal.
    fn read(spelling: Spelling, kind: Kind, text: &str) -> Result<String, &'static str> {
        let read = spelling
            .read(text.as_bytes(), &Column::plain("c", kind))
            .map_err(|why| why.rsplit(' ').next().unwrap())?;
        Ok(String::from_utf8(read.into()).unwrap())
    }

    #[test]
    fn bits_are_written_as_a_number() {
        assert_eq!(read(Spelling::default(), Kind::Bits, "257").unwrap(), "\0\0\0\0\0\0\x01\x01");
        assert_eq!(read(Spelling::default(), Kind::Bits, "yes"), Err("decimal"));
    }

    #[test]
    fn what_the_server_would_read_in_its_own_way_is_refused() {
        for (kind, text, remedy) in [
            (Kind::Time, "10.30", "hh:mm:ss"),
            (Kind::Time, "930", "hh:mm:ss"),
            (Kind::Time, "2024-01-02 10:30:00", "hh:mm:ss"),
            (Kind::Year, "24", "YYYY"),
            (Kind::Year, "24.0", "YYYY"),
            (Kind::Date, "2024-01-02+02:00", "YYYY-MM-DD"),
            (Kind::Integer, "1.55e1", "it"),
            (Kind::Integer, "4e-1", "it"),
            (Kind::Fraction, "NULL", "--null"),
        ] {
            assert_eq!(read(Spelling::default(), kind, text), Err(remedy), "{text}");
        }
        assert_eq!(read(Spelling::default(), Kind::Year, "0").unwrap(), "0000");
        let day = Column { declared: "date".into(), ..Column::plain("c", Kind::Date) };
        let times = [b"2024-01-02 00:00", b"2024-01-02 10:30"];
        assert_eq!(times.map(|text| Spelling::default().read(text, &day).is_ok()), [true, false]);
        let marks =
            Column { declared: "enum('1''s','4')".into(), ..Column::plain("c", Kind::Labels) };
        assert_eq!(
            [b"4", b"1"].map(|text| Spelling::default().read(text, &marks).is_ok()),
            [true, false]
        );
    }

    #[test]
    fn a_date_that_ends_with_its_year_needs_an_order() {
        let date =
            |date_order, text| read(Spelling { date_order, ..<_>::default() }, Kind::Date, text);
        for plain in ["2024-03-15", " 2024/3/15 10:00", "20240315", "20240315100000"] {
            assert_eq!(date(Some(DateOrder::Dmy), plain).unwrap(), plain);
        }
        assert_eq!(date(None, "01/02/2024"), Err("mdy"));
        assert_eq!(date(Some(DateOrder::Dmy), "01.02.2024 10:00").unwrap(), "2024-02-01 10:00");
        assert_eq!(date(Some(DateOrder::Mdy), "1/2/2024").unwrap(), "2024-1-2");
        for unsafe_date in ["15/03/24", "1.2.24", "10:11:12", "45111", "1701011200"] {
            assert_eq!(date(Some(DateOrder::Dmy), unsafe_date), Err("YYYY-MM-DD"), "{unsafe_date}");
        }
    }

    #[test]
    fn a_comma_in_a_number_needs_a_decimal_mark() {
        let number = |decimal_mark, text| {
            read(
                Spelling { decimal_mark, date_order: None, doubts_points: true },
                Kind::Fraction,
                text,
            )
        };
        let (comma, point) = (Some(DecimalMark::Comma), Some(DecimalMark::Point));
        assert_eq!((number(None, "1,5"), number(None, "1.234")), (Err("point"), Err("point")));
        assert_eq!(number(None, "0.125").unwrap(), "0.125");
        assert_eq!(number(comma, "-1.234.567,5").unwrap(), "-1234567.5");
        assert_eq!(number(comma, "1\u{a0}234").unwrap(), "1234");
        assert_eq!(number(point, "1,234.5").unwrap(), "1234.5");
        for (mark, text) in [(comma, "1.5"), (comma, "1,234.5"), (point, "1,5"), (point, "0,125")] {
            assert_eq!(number(mark, text), Err("--decimal-mark"), "{text}");
        }
    }

    #[test]
    fn an_integer_may_not_lose_a_fraction() {
        let integer = |text| read(Spelling::default(), Kind::Integer, text);
        for whole in ["12", "-12.0", "1.5e3"] {
            assert_eq!(integer(whole).unwrap(), whole);
        }
        assert_eq!(
            ["1.5", "1.234", "12.000"].map(integer),
            [Err("it"), Err("point"), Err("point")]
        );
    }
}
