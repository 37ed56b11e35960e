//! The names of character sets and collations, and the words that attach them to a type.

use encoding_rs::Encoding;
use itertools::Itertools;
use unnestdb_common::types::{Collation, Weights};
use unnestdb_common::{Code, Error, Result};

use super::CharacterSet;
use super::cursor::Cursor;

const CHARACTER_SETS: &str = "\
    armscii8 ascii big5 binary cp1250 cp1251 cp1256 cp1257 cp850 cp852 cp866 cp932 dec8 eucjpms \
    euckr gb18030 gb2312 gbk geostd8 greek hebrew hp8 keybcs2 koi8r koi8u latin1 latin2 latin5 \
    latin7 macce macroman sjis swe7 tis620 ucs2 ujis utf16 utf16le utf32 utf8 utf8mb3 utf8mb4";

/// The character sets and collations that many dumps have, and for which a schema gets a stand-in.
/// Their text arrives as UTF-8 all the same.
const REPLACED_SETS: [&str; 2] = ["ascii", "latin1"];
const REPLACED_COLLATIONS: [(&str, Collation); 2] = [
    ("ascii_general_ci latin1_general_ci latin1_swedish_ci", GENERAL),
    ("ascii_bin latin1_bin", Collation::Bin),
];
const GENERAL: Collation = Collation::Weighted(Weights::General);

pub(super) fn is_character_set(name: &str) -> bool {
    CHARACTER_SETS.split(' ').any(|known| known == name)
}

/// Accepts the character sets whose strings are utf8mb4 strings too.
pub(super) fn check_character_set(name: &str) -> Result<()> {
    match name {
        "utf8mb4" | "utf8mb3" | "utf8" => Ok(()),
        _ if is_character_set(name) => Err(Error::unsupported(format!("character set {name}"))),
        _ => Err(Code::UnknownCharacterSet.error(format!("Unknown character set: '{name}'"))),
    }
}

/// What a file of this character set is decoded from. `None` if its text needs no decoding.
pub(super) fn code_page_named(name: &str) -> Result<Option<&'static Encoding>> {
    match CharacterSet::converted(name) {
        Some(set) => Ok(set.encoding()),
        None if name == "binary" => Ok(None),
        None => check_character_set(name).map(|()| None),
    }
}

pub(super) fn collation_named(name: &str) -> Result<Collation> {
    let unsupported = || Error::unsupported(format!("collation {}", name.to_ascii_lowercase()));
    Collation::named(name).ok_or_else(unsupported)
}

/// What the words after a text type make of it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Attributes {
    None,
    /// By a stand-in, or by BINARY, which asks for utf8mb4_bin.
    Collated(Collation),
    Bytes,
}

impl Attributes {
    pub fn collation(self) -> Option<Collation> {
        if let Self::Collated(collation) = self { Some(collation) } else { None }
    }
}

impl Cursor<'_, '_> {
    pub(super) fn character_set(&mut self) -> Result<()> {
        let name = self.word_or_string()?;
        self.accept_character_set(&name)
    }

    /// A narrower UTF-8 does not keep 4-byte characters out.
    pub(super) fn accept_character_set(&self, name: &str) -> Result<()> {
        check_character_set(name)?;
        if name != "utf8mb4" {
            self.source.warn_no_effect(&format!("CHARACTER SET {name}"));
        }
        Ok(())
    }

    /// The collation that a database, a table or a column of this character set gets. `None` leaves
    /// it the one that it inherits.
    pub(super) fn stored_character_set(&self, name: &str) -> Result<Option<Collation>> {
        if !REPLACED_SETS.contains(&name) {
            return self.accept_character_set(name).map(|()| None);
        }
        self.source.warn_replaced(name, "utf8mb4");
        Ok(Some(GENERAL))
    }

    /// The collation that is named next, or its stand-in.
    pub(super) fn stored_collation(&mut self) -> Result<Collation> {
        let name = self.word_or_string()?;
        let found =
            REPLACED_COLLATIONS.iter().find(|(names, _)| names.split(' ').contains(&&*name));
        let Some(&(_, stand_in)) = found else { return collation_named(&name) };
        self.source.warn_replaced(&name, stand_in.name());
        Ok(stand_in)
    }

    pub(super) fn eat_character_set_keyword(&mut self) -> bool {
        self.eat_any(&["CHARACTER SET", "CHAR SET", "CHARSET"])
    }

    /// `collation_of` accepts a character set.
    pub(super) fn attributes(
        &mut self,
        collation_of: impl FnOnce(&Self, &str) -> Result<Option<Collation>>,
    ) -> Result<Attributes> {
        self.refuse_named("the attribute", &["ASCII", "UNICODE"])?;
        let mut is_bin = self.eat("BINARY");
        if !self.eat_character_set_keyword() {
            let plain =
                if is_bin { Attributes::Collated(Collation::Bin) } else { Attributes::None };
            return Ok(if self.eat("BYTE") { Attributes::Bytes } else { plain });
        }
        let name = self.word_or_string()?;
        is_bin |= self.eat("BINARY");
        if name == "binary" {
            self.eat("COLLATE BINARY");
            return Ok(Attributes::Bytes);
        }
        let collation = is_bin.then_some(Collation::Bin).or(collation_of(self, &name)?);
        Ok(collation.map_or(Attributes::None, Attributes::Collated))
    }
}
