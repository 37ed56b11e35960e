//! Spells a field as the server reads it, or says why that could go against its author's meaning.

use std::borrow::Cow;

use unnestdb_proto::sql::Row;

use crate::encoding::NOT_UTF8;
use crate::output::text_of;

#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    pub name: String,
    pub kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Integer,
    Fraction,
    Date,
    Text,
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
            "bit" => Kind::Bits,
            "decimal" | "float" | "double" => Kind::Fraction,
            name if name.ends_with("int") => Kind::Integer,
            name if name.ends_with("blob") || name.ends_with("binary") => Kind::Binary,
            _ => Kind::Text,
        };
        Self { name: cell(0).into(), kind }
    }
}

impl Spelling {
    pub fn read<'a>(&self, field: &'a [u8], kind: Kind) -> Result<Cow<'a, [u8]>, &'static str> {
        if matches!(kind, Kind::Binary | Kind::Bits)
            && let Some(Ok(bytes)) = field.strip_prefix(b"0x").map(hex::decode)
        {
            return Ok(bytes.into());
        }
        let respelled = match (kind, str::from_utf8(field)) {
            (Kind::Binary, _) | (Kind::Text, Ok(_)) => None,
            (_, Err(_)) => return Err(NOT_UTF8),
            (Kind::Bits, Ok(text)) => {
                let bits: u64 =
                    text.trim().parse().map_err(|_| "is not a number; write bits in decimal")?;
                return Ok(bits.to_be_bytes().to_vec().into());
            }
            (Kind::Date, Ok(text)) => self.date(text.trim())?,
            (_, Ok(text)) => self.number(text.trim(), kind)?,
        };
        Ok(respelled.map_or(field.into(), |text| text.into_bytes().into()))
    }

    fn date(&self, text: &str) -> Result<Option<String>, &'static str> {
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
            _ => return Err("has no year of four digits; write dates as YYYY-MM-DD"),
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
        let fraction =
            respelled.as_deref().unwrap_or(text).split_once('.').map_or("", |(_, rest)| rest);
        let is_lost = fraction.bytes().all(|byte| byte.is_ascii_digit())
            && fraction.contains(|digit| digit != '0');
        if kind == Kind::Integer && is_lost {
            return Err("is not a whole number; round it");
        }
        Ok(respelled)
    }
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
        let read =
            spelling.read(text.as_bytes(), kind).map_err(|why| why.rsplit(' ').next().unwrap())?;
        Ok(String::from_utf8(read.into()).unwrap())
    }

    #[test]
    fn bits_are_written_as_a_number() {
        assert_eq!(read(Spelling::default(), Kind::Bits, "257").unwrap(), "\0\0\0\0\0\0\x01\x01");
        assert_eq!(read(Spelling::default(), Kind::Bits, "yes"), Err("decimal"));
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
