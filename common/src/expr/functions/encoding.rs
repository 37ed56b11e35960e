//! Functions that spell numbers and bytes another way: bases, digests and FORMAT.

use arrow_array::ArrayRef;
use md5::Md5;
use sha1::Sha1;
use sha2::{Digest, Sha224, Sha256, Sha384, Sha512};

use super::math::double_to_places;
use super::{BINARY, BYTES, INTEGERS, TEXT, UINT};
use crate::expr::Expr;
use crate::expr::kernel::{Invocation, Written};
use crate::expr::registry::Param::{Any, Bytes, Digits, Integer, Number};
use crate::expr::registry::{Builtin, Definition, MANY, Returns::Built, function};
use crate::types::numeral::split_sign;
use crate::types::{DataType, Decimal, append};
use crate::{Code, Result};

pub const FUNCTIONS: &[Definition] = &[
    function("hex", 1..=1, &[Any], Built(build_hex), hex),
    function("unhex", 1..=1, BYTES, BINARY, unhex),
    function("char", 1..=MANY, INTEGERS, BINARY, char).sees_nulls_after(0).total(),
    function("conv", 3..=3, &[Digits, Integer], TEXT, conv),
    function("bin", 1..=1, &[Digits], TEXT, |call| rebase(call, |_| (10, 2))),
    function("oct", 1..=1, &[Digits], TEXT, |call| rebase(call, |_| (10, 8))),
    function("format", 2..=2, &[Number, Integer], Built(build_format), format).total(),
    function("crc32", 1..=1, BYTES, UINT, crc32).total(),
    function("md5", 1..=1, BYTES, TEXT, digest::<Md5>).total(),
    function("sha1 sha", 1..=1, BYTES, TEXT, digest::<Sha1>).total(),
    function("sha2", 2..=2, &[Bytes, Integer], TEXT, sha2),
];

fn build_hex(builtin: Builtin, mut args: Vec<Expr>) -> Result<Expr> {
    let arg = args.remove(0);
    let ty = if arg.ty().is_number() || arg.ty() == DataType::Null {
        DataType::UInt
    } else {
        DataType::Binary
    };
    Ok(builtin.of(vec![arg.cast(ty)], DataType::Text))
}

fn hex(call: &Invocation) -> Result<ArrayRef> {
    if call.arg(0)?.ty == DataType::UInt {
        let numbers = call.numbers::<u64>(0)?;
        return call.map_strings(|row, out| append(out, format_args!("{:X}", numbers.at(row))));
    }
    let strings = call.strings(0)?;
    call.map_strings(|row, out| append(out, hex::encode_upper(strings.at(row))))
}

fn unhex(call: &Invocation) -> Result<ArrayRef> {
    let (arg, strings) = (call.arg(0)?, call.strings(0)?);
    call.try_map_strings(|row, out| {
        let digits = strings.at(row);
        let Ok(bytes) = hex::decode([&b"0"[..digits.len() % 2], digits].concat()) else {
            let message = format!(
                "Incorrect string value: {} for function unhex",
                arg.value(row).abbreviated()
            );
            call.context.tolerate(Code::WrongValueForType.error(message))?;
            return Ok(Written::Null);
        };
        *out = bytes;
        Ok(Written::Value)
    })
}

fn char(call: &Invocation) -> Result<ArrayRef> {
    call.try_map_strings(|row, out| {
        for arg in call.args.iter().filter(|arg| !arg.is_null(row)) {
            let code = arg.exacts()?.at(row) as u32;
            out.extend_from_slice(
                &code.to_be_bytes()[(code.leading_zeros() as usize / 8).min(3)..],
            );
        }
        Ok(Written::Value)
    })
}

fn conv(call: &Invocation) -> Result<ArrayRef> {
    let (from, to) = (call.exacts(1)?, call.exacts(2)?);
    rebase(call, |row| (from.at(row), to.at(row)))
}

/// Reads 64 bits in one base and writes them in another. A negative base means a signed number.
fn rebase(call: &Invocation, bases: impl Fn(usize) -> (i128, i128)) -> Result<ArrayRef> {
    let strings = call.strings(0)?;
    let radix = |base: i128| {
        u32::try_from(base.unsigned_abs()).ok().filter(|radix| (2..=36).contains(radix))
    };
    call.try_map_strings(|row, out| {
        let (text, (from, to)) = (strings.at(row), bases(row));
        let (Some(from_radix), Some(to_radix), false) = (radix(from), radix(to), text.is_empty())
        else {
            return Ok(Written::Null);
        };
        let (is_negative, digits) = split_sign(text.trim_ascii_start());
        let digits = digits.iter().map_while(|&digit| char::from(digit).to_digit(from_radix));
        let magnitude = digits
            .fold(0, |sum, digit| (sum * i128::from(from_radix) + i128::from(digit)).min(1 << 64));
        let value = if is_negative { -magnitude } else { magnitude };
        let bits = match from {
            ..0 => value.clamp(i64::MIN.into(), i64::MAX.into()) as u64,
            _ if magnitude > u64::MAX.into() => u64::MAX,
            _ => value as u64,
        };
        let shows_sign = to < 0 && bits.cast_signed() < 0;
        let mut rest = if shows_sign { bits.wrapping_neg() } else { bits };
        while rest > 0 || out.is_empty() {
            out.push(
                b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"[(rest % u64::from(to_radix)) as usize],
            );
            rest /= u64::from(to_radix);
        }
        out.extend(shows_sign.then_some(b'-'));
        out.reverse();
        Ok(Written::Value)
    })
}

fn build_format(builtin: Builtin, args: Vec<Expr>) -> Result<Expr> {
    Ok(builtin.of(args.into_iter().map(Expr::unrounded).collect(), DataType::Text))
}

/// A number rounded to some places, with commas between the thousands.
fn format(call: &Invocation) -> Result<ArrayRef> {
    let (arg, places) = (call.arg(0)?, call.exacts(1)?);
    call.try_map_strings(|row, out| {
        let places = places.length(row).min(Decimal::MAX_SCALE.into());
        let plain = if arg.ty == DataType::Double {
            (double_to_places(arg.numbers()?.at(row), places as i32, f64::round_ties_even) + 0.0)
                .to_string()
        } else {
            let number = arg.exacts()?.decimal(row);
            let scale = number.scale.min(places as u8);
            number.units_at(scale).map_or(number, |units| Decimal { units, scale }).to_string()
        };
        let (integer, fraction) = plain.split_once('.').unwrap_or((&plain, ""));
        let (is_negative, integer) = split_sign(integer.as_bytes());
        out.extend(is_negative.then_some(b'-'));
        out.extend(integer.rchunks(3).rev().flat_map(|group| [b",", group]).skip(1).flatten());
        if places > 0 {
            append(out, format_args!(".{fraction:0<places$.places$}"));
        }
        Ok(Written::Value)
    })
}

fn crc32(call: &Invocation) -> Result<ArrayRef> {
    let strings = call.strings(0)?;
    call.map(|row| u64::from(crc32fast::hash(strings.at(row))))
}

fn write_digest<D: Digest>(bytes: &[u8], out: &mut Vec<u8>) {
    append(out, hex::encode(D::digest(bytes)));
}

fn digest<D: Digest>(call: &Invocation) -> Result<ArrayRef> {
    let strings = call.strings(0)?;
    call.map_strings(|row, out| write_digest::<D>(strings.at(row), out))
}

fn sha2(call: &Invocation) -> Result<ArrayRef> {
    let (strings, widths) = (call.strings(0)?, call.exacts(1)?);
    call.try_map_strings(|row, out| {
        let write = match widths.at(row) {
            224 => write_digest::<Sha224>,
            0 | 256 => write_digest::<Sha256>,
            384 => write_digest::<Sha384>,
            512 => write_digest::<Sha512>,
            _ => {
                let message = "Incorrect parameters in the call to native function 'sha2'";
                return call
                    .context
                    .tolerate(Code::WrongParameters.error(message))
                    .map(|()| Written::Null);
            }
        };
        write(strings.at(row), out);
        Ok(Written::Value)
    })
}
