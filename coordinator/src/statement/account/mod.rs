//! CREATE USER, GRANT and the other statements that change accounts.

mod plan;

pub(crate) use plan::{no_such_grant, plan};
