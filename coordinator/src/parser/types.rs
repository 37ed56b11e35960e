//! The types of columns and casts.

use unnestdb_common::types::{
    BYTES_PER_CHARACTER, Coding, ColumnType, Decimal, IntegerWidth, LobSize,
};
use unnestdb_common::{Code, Error, Result};

use super::ast::ColumnDefinition;
use super::charsets::Attributes;
use super::cursor::Cursor;

const MAX_PRECISION: u64 = Decimal::MAX_PRECISION as u64;
const MAX_SCALE: u64 = Decimal::MAX_SCALE as u64;
const MYSQL_MAX_PRECISION: u64 = 65;
const MAX_FSP: u64 = unnestdb_common::types::MAX_FSP as u64;
const MAX_CHAR: u32 = 255;
const MAX_VARBINARY: u32 = 65_535;
/// With more, a product of two would soon overflow where that of two doubles does not.
const MAX_STAND_IN_SCALE: u64 = 8;
const MAX_DISPLAY_WIDTH: u64 = 255;

/// Each type's usual name and its other spellings, longest phrase first.
const SPELLINGS: &[(&str, &[&str])] = &[
    ("TINYINT", &["INT1", "BOOL", "BOOLEAN"]),
    ("SMALLINT", &["INT2"]),
    ("MEDIUMINT", &["INT3", "MIDDLEINT"]),
    ("INT", &["INT4", "INTEGER"]),
    ("BIGINT", &["INT8"]),
    ("DECIMAL", &["DEC", "NUMERIC", "FIXED"]),
    ("FLOAT", &["FLOAT4"]),
    ("DOUBLE", &["DOUBLE PRECISION", "REAL", "FLOAT8"]),
    ("VARCHAR", &["CHAR VARYING", "CHARACTER VARYING", "VARCHARACTER", "NVARCHAR"]),
    ("VARCHAR", &["NCHAR VARCHAR", "NCHAR VARYING", "NATIONAL VARCHAR"]),
    ("VARCHAR", &["NATIONAL CHAR VARYING", "NATIONAL CHARACTER VARYING"]),
    ("CHAR", &["CHARACTER", "NCHAR", "NATIONAL CHAR", "NATIONAL CHARACTER"]),
    ("BINARY", &[]),
    ("VARBINARY", &[]),
    ("TINYBLOB", &[]),
    ("BLOB", &[]),
    ("MEDIUMBLOB", &["LONG VARBINARY"]),
    ("LONGBLOB", &[]),
    ("TINYTEXT", &[]),
    ("TEXT", &[]),
    ("MEDIUMTEXT", &["LONG VARCHAR", "LONG"]),
    ("LONGTEXT", &[]),
    ("DATE", &[]),
    ("DATETIME", &[]),
    ("TIMESTAMP", &[]),
    ("TIME", &[]),
    ("YEAR", &[]),
    ("BIT", &[]),
    ("JSON", &[]),
];

const SPATIAL_TYPES: &[&str] = &[
    "GEOMETRY",
    "GEOMETRYCOLLECTION",
    "LINESTRING",
    "MULTILINESTRING",
    "MULTIPOINT",
    "MULTIPOLYGON",
    "POINT",
    "POLYGON",
];

impl Cursor<'_, '_> {
    /// A column of the type that is next, with its sign and the collation that its character set implies.
    pub(super) fn typed_column(&mut self, column: String) -> Result<ColumnDefinition> {
        if let Some(coding) = self.labelled_type(&column)? {
            let collation = match self.attributes(Self::stored_character_set)? {
                Attributes::Bytes => return Err(Error::unsupported("a binary ENUM or SET")),
                attributes => attributes.collation(),
            };
            let plain = ColumnDefinition::new(column, ColumnType::Coded(coding));
            return Ok(ColumnDefinition { collation, ..plain });
        }
        self.refuse(SPATIAL_TYPES, "spatial types")?;
        let says_boolean = self.at_any(&["BOOL", "BOOLEAN"]);
        let spelling =
            SPELLINGS.iter().find(|(name, others)| self.eat_any(others) || self.eat(name));
        let &(name, _) = spelling.ok_or_else(|| self.unexpected())?;
        let lengths = self.lengths(name)?;
        let ty = match (name, &lengths[..]) {
            // MySQL rounds, bounds, compares and prints these much as it does a DECIMAL.
            ("FLOAT" | "DOUBLE", &[digits, scale]) => {
                let is_modest = digits <= MAX_PRECISION && scale <= MAX_STAND_IN_SCALE;
                let ty =
                    if is_modest { decimal(digits, scale, &column)? } else { ColumnType::Double };
                self.source.warn_replaced(&format!("{name}(M,D)"), &ty.to_string());
                ty
            }
            _ => sized_type(name, &lengths, &column)?,
        };
        let attributes = match ty.data_type().is_text() {
            true => self.attributes(Self::stored_character_set)?,
            false => Attributes::None,
        };
        let holds_bytes = attributes == Attributes::Bytes;
        let ty = match ty {
            ColumnType::Integer { width, .. } => {
                ColumnType::Integer { width, unsigned: self.is_unsigned() }
            }
            ColumnType::Decimal { .. } | ColumnType::Float | ColumnType::Double
                if self.is_unsigned() =>
            {
                self.source.warn_no_effect(&format!("UNSIGNED on a {name}"));
                ty
            }
            ColumnType::Char(length) if holds_bytes => ColumnType::Binary(length),
            ColumnType::Varchar(length) if holds_bytes => ColumnType::Varbinary(length),
            ColumnType::Text(size) if holds_bytes => ColumnType::Blob(size),
            _ => ty,
        };
        let is_boolean = (says_boolean || lengths == [1])
            && ty == ColumnType::Integer { width: IntegerWidth::Tiny, unsigned: false };
        let collation = attributes.collation();
        Ok(ColumnDefinition { is_boolean, collation, ..ColumnDefinition::new(column, ty) })
    }

    /// The name and the lengths of the type in a CAST, for [`cast_type`].
    pub(super) fn cast_target(&mut self) -> Result<(&'static str, Vec<u64>)> {
        self.refuse_named("CAST to", &["YEAR"])?;
        self.refuse(SPATIAL_TYPES, "spatial types")?;
        if let Some(name) = self.eat_one_of(&["SIGNED", "UNSIGNED"]) {
            self.eat_any(&["INTEGER", "INT"]);
            return Ok((name, Vec::new()));
        }
        let name = if self.eat_any(&["CHARACTER", "NCHAR", "NATIONAL CHAR"]) {
            "CHAR"
        } else if self.eat_any(&["DOUBLE PRECISION", "DOUBLE", "REAL"]) {
            return Ok(("DOUBLE", Vec::new()));
        } else if self.eat("DEC") {
            "DECIMAL"
        } else {
            self.expect_one_of(&[
                "BINARY", "CHAR", "DATE", "DATETIME", "DECIMAL", "FLOAT", "JSON", "TIME",
            ])?
        };
        let lengths = self.lengths(name)?;
        let only_utf8 = |c: &Self, name: &str| c.accept_character_set(name).map(|()| None);
        let holds_bytes = name == "CHAR" && self.attributes(only_utf8)? == Attributes::Bytes;
        Ok((if holds_bytes { "BINARY" } else { name }, lengths))
    }

    /// The numbers in parentheses after a type's name, as many as that type may have.
    fn lengths(&mut self, name: &str) -> Result<Vec<u64>> {
        let (least, most) = match name {
            "VARCHAR" | "VARBINARY" => (1, 1),
            "DECIMAL" | "FLOAT" | "DOUBLE" => (0, 2),
            "CHAR" | "BINARY" | "TEXT" | "BLOB" | "DATETIME" | "TIMESTAMP" => (0, 1),
            "BIT" | "TIME" | "YEAR" => (0, 1),
            _ => (0, usize::from(name.ends_with("INT"))),
        };
        if most == 0 || (least == 0 && !self.at("(")) {
            return Ok(Vec::new());
        }
        self.parenthesized(|c| {
            let mut lengths = vec![c.unsigned()?];
            if most == 2 && (name == "DOUBLE" || c.at(",")) {
                c.expect(",")?;
                lengths.push(c.unsigned()?);
            }
            Ok(lengths)
        })
    }

    fn is_unsigned(&mut self) -> bool {
        let mut unsigned = false;
        while let Some(sign) = self.eat_one_of(&["SIGNED", "UNSIGNED", "ZEROFILL"]) {
            unsigned |= sign != "SIGNED";
            if sign == "ZEROFILL" {
                self.source.warn_replaced(sign, "UNSIGNED");
            }
        }
        unsigned
    }
}

pub(super) fn cast_type(name: &str, lengths: &[u64]) -> Result<ColumnType> {
    let checked =
        |length: u64| u32::try_from(length).map_err(|_| too_wide("cast", u32::MAX.into()));
    Ok(match (name, lengths) {
        ("SIGNED", _) => ColumnType::Integer { width: IntegerWidth::Big, unsigned: false },
        ("UNSIGNED", _) => ColumnType::Integer { width: IntegerWidth::Big, unsigned: true },
        ("CHAR", []) => ColumnType::Text(LobSize::Long),
        ("CHAR", &[length]) => ColumnType::Varchar(checked(length)?),
        ("BINARY", []) => ColumnType::Blob(LobSize::Long),
        ("BINARY", &[length]) => ColumnType::Binary(checked(length)?),
        _ => sized_type(name, lengths, "CAST")?,
    })
}

/// The type of that usual name, if its lengths are within MySQL's bounds.
fn sized_type(name: &str, lengths: &[u64], column: &str) -> Result<ColumnType> {
    let first = lengths.first().copied();
    let integer = |width| match first {
        Some(shown) if shown > MAX_DISPLAY_WIDTH => Err(too_wide(column, MAX_DISPLAY_WIDTH)),
        _ => Ok(ColumnType::Integer { width, unsigned: false }),
    };
    let length = |most: u32| {
        u32::try_from(first.unwrap_or(1)).ok().filter(|&length| length <= most).ok_or_else(|| {
            Code::ColumnLengthTooBig.error(format!(
                "Column length too big for column '{column}' (max = {most}); use BLOB or TEXT instead"
            ))
        })
    };
    let fsp = || match first.unwrap_or(0) {
        fsp @ ..=MAX_FSP => Ok(fsp as u8),
        fsp => Err(too_precise(fsp, column, MAX_FSP)),
    };
    Ok(match name {
        "TINYINT" => integer(IntegerWidth::Tiny)?,
        "SMALLINT" => integer(IntegerWidth::Small)?,
        "MEDIUMINT" => integer(IntegerWidth::Medium)?,
        "INT" => integer(IntegerWidth::Regular)?,
        "BIGINT" => integer(IntegerWidth::Big)?,
        "DECIMAL" => decimal(first.unwrap_or(0), lengths.get(1).copied().unwrap_or(0), column)?,
        "FLOAT" | "DOUBLE" => float(name, lengths, column)?,
        "CHAR" => ColumnType::Char(length(MAX_CHAR)?),
        "VARCHAR" => ColumnType::Varchar(length(MAX_VARBINARY / BYTES_PER_CHARACTER)?),
        "BINARY" => ColumnType::Binary(length(MAX_CHAR)?),
        "VARBINARY" => ColumnType::Varbinary(length(MAX_VARBINARY)?),
        "TINYTEXT" => ColumnType::Text(LobSize::Tiny),
        "TEXT" => ColumnType::Text(lob_size(first, BYTES_PER_CHARACTER, column)?),
        "MEDIUMTEXT" => ColumnType::Text(LobSize::Medium),
        "LONGTEXT" => ColumnType::Text(LobSize::Long),
        "TINYBLOB" => ColumnType::Blob(LobSize::Tiny),
        "BLOB" => ColumnType::Blob(lob_size(first, 1, column)?),
        "MEDIUMBLOB" => ColumnType::Blob(LobSize::Medium),
        "LONGBLOB" => ColumnType::Blob(LobSize::Long),
        "DATE" => ColumnType::Date,
        "DATETIME" => ColumnType::DateTime { fsp: fsp()? },
        "TIMESTAMP" => ColumnType::Timestamp { fsp: fsp()? },
        "TIME" => ColumnType::Time { fsp: fsp()? },
        "YEAR" if first.is_none_or(|digits| digits == 4) => ColumnType::Year,
        "YEAR" => return Err(Error::unsupported("YEAR with other than 4 digits")),
        "BIT" => match first.unwrap_or(1) {
            0 => {
                return Err(
                    Code::InvalidFieldSize.error(format!("Invalid size for column '{column}'."))
                );
            }
            width @ ..=64 => ColumnType::Coded(Coding::Bits(width as u8)),
            _ => return Err(too_wide(column, 64)),
        },
        "JSON" => ColumnType::Json,
        _ => return Err(Error::internal(format!("no type is named {name}"))),
    })
}

fn decimal(precision: u64, scale: u64, column: &str) -> Result<ColumnType> {
    if scale > MAX_SCALE {
        Err(Code::TooBigScale.error(format!(
            "Too big scale {scale} specified for column '{column}'. Maximum is {MAX_SCALE}."
        )))
    } else if precision > MYSQL_MAX_PRECISION {
        Err(too_precise(precision, column, MYSQL_MAX_PRECISION))
    } else if scale > precision {
        Err(Code::ScaleExceedsPrecision.error(format!(
            "For float(M,D), double(M,D) or decimal(M,D), M must be >= D (column '{column}')."
        )))
    } else if precision > MAX_PRECISION {
        Err(Error::unsupported(format!("DECIMAL with more than {MAX_PRECISION} digits")))
    } else {
        let precision = if precision == 0 { 10 } else { precision as u8 };
        Ok(ColumnType::Decimal { precision, scale: scale as u8 })
    }
}

/// `FLOAT(p)` asks for `p` bits.
fn float(name: &str, lengths: &[u64], column: &str) -> Result<ColumnType> {
    match (name, lengths) {
        ("FLOAT", [] | [..=24]) => Ok(ColumnType::Float),
        (_, [] | [..=53]) => Ok(ColumnType::Double),
        (_, [_]) => Err(Code::WrongColumnSpecifier
            .error(format!("Incorrect column specifier for column '{column}'"))),
        _ => Err(Error::unsupported(format!("{name}(M,D)"))),
    }
}

/// The smallest size that holds `TEXT(length)` or `BLOB(length)`.
fn lob_size(length: Option<u64>, bytes_each: u32, column: &str) -> Result<LobSize> {
    let most = LobSize::Long.max_bytes();
    match length {
        None | Some(0) => Ok(LobSize::Regular),
        Some(length) if length > most => Err(too_wide(column, most)),
        Some(length) => Ok([LobSize::Tiny, LobSize::Regular, LobSize::Medium]
            .into_iter()
            .find(|size| length * u64::from(bytes_each) <= size.max_bytes())
            .unwrap_or(LobSize::Long)),
    }
}

fn too_precise(precision: u64, column: &str, most: u64) -> Error {
    Code::TooBigPrecision.error(format!(
        "Too-big precision {precision} specified for '{column}'. Maximum is {most}."
    ))
}

fn too_wide(column: &str, most: u64) -> Error {
    Code::DisplayWidthTooBig
        .error(format!("Display width out of range for column '{column}' (max = {most})"))
}
