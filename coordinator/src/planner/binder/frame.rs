//! Binds a window's frame.

use unnestdb_common::expr::Expr;
use unnestdb_common::operators::window::{Edge, Frame};
use unnestdb_common::types::{DataType, Value};
use unnestdb_common::{Code, Error, Result};

use super::Binder;
use crate::parser::ast::{self, FrameBound};

impl Binder<'_> {
    /// Without a frame, a row sees its partition up to its last peer.
    pub(super) fn frame(
        &mut self,
        frame: Option<&ast::Frame>,
        order: &[(Expr, bool)],
    ) -> Result<Frame> {
        let Some(frame) = frame else {
            return Ok(Frame { start: Edge::Unbounded, end: Edge::Peers });
        };
        let illegal = match (&frame.start, &frame.end) {
            (FrameBound::Following(None), _) => {
                Some((Code::WindowFrameStart, "frame start cannot be UNBOUNDED FOLLOWING"))
            }
            (_, FrameBound::Preceding(None)) => {
                Some((Code::WindowFrameEnd, "frame end cannot be UNBOUNDED PRECEDING"))
            }
            (FrameBound::Following(_), FrameBound::CurrentRow | FrameBound::Preceding(_))
            | (FrameBound::CurrentRow, FrameBound::Preceding(_)) => {
                return Err(illegal_frame());
            }
            _ => None,
        };
        if let Some((code, problem)) = illegal {
            return Err(code.error(format!("Window: {problem}.")));
        }
        Ok(Frame {
            start: self.edge(&frame.start, frame.rows, order)?,
            end: self.edge(&frame.end, frame.rows, order)?,
        })
    }

    fn edge(&mut self, bound: &FrameBound, rows: bool, order: &[(Expr, bool)]) -> Result<Edge> {
        let (offset, preceding) = match bound {
            FrameBound::Preceding(None) | FrameBound::Following(None) => {
                return Ok(Edge::Unbounded);
            }
            FrameBound::CurrentRow => return Ok(if rows { Edge::Rows(0) } else { Edge::Peers }),
            FrameBound::Preceding(Some(offset)) => (offset, true),
            FrameBound::Following(Some(offset)) => (offset, false),
        };
        if rows {
            let count =
                self.count(&offset.amount, 0, "ROWS").ok().filter(|_| offset.unit.is_none());
            return Ok(Edge::Rows(signed(count.ok_or_else(illegal_frame)?, preceding)));
        }
        let amount = self.scalar(&offset.amount)?;
        if amount.as_literal().is_none_or(|value| {
            value.is_null()
                || value.approximate().is_some_and(|number| number < 0.0)
                || value.as_bytes().is_some_and(|text| text.trim_ascii_start().starts_with(b"-"))
        }) {
            return Err(illegal_frame());
        }
        let wrong_order = || {
            Code::WindowRangeOrder.error(
            "Window with RANGE N PRECEDING/FOLLOWING frame requires exactly one ORDER BY expression, of numeric or temporal type to match N",
        )
        };
        let [(key, descending)] = order else { return Err(wrong_order()) };
        let lower = preceding != *descending;
        let bound = match (key.ty(), &offset.unit) {
            (DataType::Date | DataType::DateTime { .. }, Some(unit)) => Expr::call(
                if lower { "date_sub" } else { "date_add" },
                vec![key.clone(), amount, Value::Text(unit.clone()).into()],
            )?,
            (ty, unit) if unit.is_some() || !ty.is_number() && ty != DataType::Null => {
                return Err(wrong_order());
            }
            // An edge may lie beyond the range of the key's integer type.
            (ty, _) => {
                let wide = if matches!(ty, DataType::Int | DataType::UInt | DataType::Bool) {
                    DataType::Decimal { scale: 0 }
                } else {
                    ty
                };
                Expr::call(
                    if lower { "minus" } else { "plus" },
                    vec![key.clone().cast(wide), amount],
                )?
            }
        };
        Ok(Edge::Value { key: key.clone().cast(bound.ty()), bound, preceding })
    }
}

pub(super) fn signed(rows: u64, backwards: bool) -> i64 {
    let rows = i64::try_from(rows).unwrap_or(i64::MAX);
    if backwards { -rows } else { rows }
}

fn illegal_frame() -> Error {
    Code::WindowFrameIllegal
        .error("Window: frame start or end is negative, NULL or of non-integral type")
}
