//! Tests through the public interfaces, in one binary because linking is slow.

mod accounts;
mod backups;
mod bench;
mod catalog;
mod collection;
mod command_line;
mod controls;
mod crashes;
mod distribution;
mod grpc;
mod harness;
mod isolation;
mod loading;
mod locking;
mod mysql;
mod operating;
mod playground;
mod privileges;
mod replication;
mod secured;
mod slt;
mod statistics;
mod transactions;
mod tuned_path;
mod unnesting;
