//! What is the same in every cluster, and the lists of things that UnnestDB does not have.

use unnestdb_common::types::{Collation, Value};

use super::schema::Schema;
use super::{CHARACTER_SET, listing, text};
use crate::catalog::Listing;

/// The name that tools expect.
pub(super) const ENGINE: &str = "InnoDB";

/// Tools read these before they dump or migrate a database. Each has its columns.
pub(super) const EMPTY_TABLES: &[(&str, &str)] = &[
    ("COLUMN_STATISTICS", "SCHEMA_NAME TABLE_NAME COLUMN_NAME HISTOGRAM"),
    (
        "EVENTS",
        "EVENT_CATALOG EVENT_SCHEMA EVENT_NAME DEFINER TIME_ZONE EVENT_BODY EVENT_DEFINITION \
         EVENT_TYPE EXECUTE_AT INTERVAL_VALUE INTERVAL_FIELD SQL_MODE STARTS ENDS STATUS \
         ON_COMPLETION CREATED LAST_ALTERED LAST_EXECUTED EVENT_COMMENT",
    ),
    (
        "FILES",
        "FILE_ID FILE_NAME FILE_TYPE TABLESPACE_NAME TABLE_CATALOG TABLE_SCHEMA TABLE_NAME \
         LOGFILE_GROUP_NAME LOGFILE_GROUP_NUMBER ENGINE FREE_EXTENTS TOTAL_EXTENTS EXTENT_SIZE \
         INITIAL_SIZE MAXIMUM_SIZE AUTOEXTEND_SIZE STATUS EXTRA",
    ),
    (
        "PARAMETERS",
        "SPECIFIC_CATALOG SPECIFIC_SCHEMA SPECIFIC_NAME ORDINAL_POSITION PARAMETER_MODE \
         PARAMETER_NAME DATA_TYPE DTD_IDENTIFIER ROUTINE_TYPE",
    ),
    (
        "PARTITIONS",
        "TABLE_CATALOG TABLE_SCHEMA TABLE_NAME PARTITION_NAME SUBPARTITION_NAME \
         PARTITION_ORDINAL_POSITION PARTITION_METHOD PARTITION_EXPRESSION PARTITION_DESCRIPTION \
         TABLE_ROWS TABLESPACE_NAME",
    ),
    (
        "ROUTINES",
        "SPECIFIC_NAME ROUTINE_CATALOG ROUTINE_SCHEMA ROUTINE_NAME ROUTINE_TYPE DATA_TYPE \
         DTD_IDENTIFIER ROUTINE_BODY ROUTINE_DEFINITION IS_DETERMINISTIC SQL_DATA_ACCESS \
         SECURITY_TYPE CREATED LAST_ALTERED SQL_MODE ROUTINE_COMMENT DEFINER",
    ),
    (
        "TRIGGERS",
        "TRIGGER_CATALOG TRIGGER_SCHEMA TRIGGER_NAME EVENT_MANIPULATION EVENT_OBJECT_CATALOG \
         EVENT_OBJECT_SCHEMA EVENT_OBJECT_TABLE ACTION_ORDER ACTION_CONDITION ACTION_STATEMENT \
         ACTION_ORIENTATION ACTION_TIMING CREATED SQL_MODE DEFINER",
    ),
];

pub(super) fn engines() -> Listing {
    let row = [ENGINE, "DEFAULT", "UnnestDB's replicated storage", "YES", "NO", "YES"].map(text);
    Listing::new("ENGINE SUPPORT COMMENT TRANSACTIONS XA SAVEPOINTS", [row])
}

pub(super) fn character_sets() -> Listing {
    let row = |name, collation, about, bytes| {
        [text(name), text(collation), text(about), Value::UInt(bytes)]
    };
    Listing::new(
        "CHARACTER_SET_NAME DEFAULT_COLLATE_NAME DESCRIPTION MAXLEN",
        [
            row("binary", "binary", "Binary pseudo charset", 1),
            row(CHARACTER_SET, Collation::default().name(), "UTF-8 Unicode", 4),
        ],
    )
}

pub(super) fn collations() -> Listing {
    let row = |name, set, id: u16, is_default, pads| {
        [
            text(name),
            text(set),
            Value::UInt(id.into()),
            text(if is_default { "Yes" } else { "" }),
            text("Yes"),
            Value::UInt(1),
            text(if pads { "PAD SPACE" } else { "NO PAD" }),
        ]
    };
    let of_text = Collation::all()
        .map(|it| row(it.name(), CHARACTER_SET, it.id(), it == Collation::default(), it.pads()));
    Listing::new(
        "COLLATION_NAME CHARACTER_SET_NAME ID IS_DEFAULT IS_COMPILED SORTLEN PAD_ATTRIBUTE",
        std::iter::once(row("binary", "binary", 63, true, false)).chain(of_text),
    )
}

impl Schema<'_> {
    pub fn show_engines() -> Listing {
        engines().renamed("Engine Support Comment Transactions XA Savepoints")
    }

    pub fn show_character_sets() -> Listing {
        let sets =
            character_sets().pick("CHARACTER_SET_NAME DESCRIPTION DEFAULT_COLLATE_NAME MAXLEN");
        let names = ["Charset", "Description", "Default collation", "Maxlen"];
        Listing { names: names.map(String::from).into(), ..sets }
    }

    pub fn show_collations() -> Listing {
        collations().renamed("Collation Charset Id Default Compiled Sortlen Pad_attribute")
    }

    pub fn show_triggers() -> Listing {
        Listing::empty("Trigger Event Table Statement Timing Created sql_mode Definer")
    }

    pub fn show_events() -> Listing {
        listing(["Db", "Name", "Definer", "Time zone", "Type", "Execute at", "Status"], [])
    }

    pub fn show_routines() -> Listing {
        Listing::empty("Db Name Type Definer Modified Created Security_type Comment")
    }
}
