//! Bounds the time that a pattern takes to compile, since that cannot be stopped.
//!
//! To ignore case, the `regex` crate visits each character of each class, and a class can have a
//! million. Its own limit on a pattern's size applies only afterwards.

pub const MAX_WIDE_CLASSES: usize = 200;
/// Each takes up to 8 KB as it is parsed. The crate would refuse fewer, but only after that.
pub const MAX_NAMED_CLASSES: usize = 5000;

/// Those such as `\w` and `\pL`.
pub fn named_classes(pattern: &str) -> usize {
    let is_named = |pair: &&[u8]| pair[0] == b'\\' && b"dDpPsSwW".contains(&pair[1]);
    pattern.as_bytes().windows(2).filter(is_named).count()
}

/// No fewer than the classes beyond ASCII whose case is ignored.
pub fn wide_classes(pattern: &str, ignores_case: bool) -> usize {
    let sets_flag = |group: &str| {
        group.chars().take_while(|it| it.is_ascii_alphabetic() || *it == '-').any(|it| it == 'i')
    };
    if !ignores_case && !pattern.split("(?").skip(1).any(sets_flag) {
        return 0;
    }
    let brackets = pattern.split('[').skip(1).filter(|class| !is_ascii_class(class)).count();
    // Each operand of a set operation is folded by itself.
    let classes = pattern.split_once('[').map_or("", |(_, rest)| rest);
    let marks =
        [(pattern, r"\p"), (pattern, r"\P"), (classes, "&&"), (classes, "--"), (classes, "~~")];
    brackets + marks.iter().map(|(text, mark)| text.matches(mark).count()).sum::<usize>()
}

/// `class` is what follows a `[`, up to the next one.
fn is_ascii_class(class: &str) -> bool {
    // A `]` that comes first is a member.
    let members = class.trim_start_matches(['^', ']', ' ']).split_once(']');
    members.is_some_and(|(members, _)| members.is_ascii() && !members.contains('\\'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_classes_that_may_be_wide_count() {
        let pattern = r"[a-z][^0-9]\w [\x00-\x{10FFFF}] []-日] [[^a]] \pL";
        assert_eq!(wide_classes(pattern, true), 4);
        assert_eq!(wide_classes("-- && ~~", true), 0);
        assert_eq!(wide_classes(&format!("(?si){pattern}"), false), 4);
        assert_eq!(wide_classes(&format!("(?:{pattern})"), false), 0);
    }
}
