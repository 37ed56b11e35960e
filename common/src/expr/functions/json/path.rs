//! JSON paths, such as `$.items[0]."unit price"`.

use crate::interrupt::{poll, poll_after};
use crate::types::json::Json;
use crate::{Code, Result};

/// Each step goes a level down, so a longer path could match nothing.
const MAX_STEPS: usize = 200;

pub struct Path(Vec<Step>);

pub enum Step {
    Member(String),
    Element(Place),
    /// `.*`
    Members,
    /// `[m to n]`, and `[*]`, which unlike it matches only in an array.
    Elements(Option<(Place, Place)>),
    /// `**`
    Anywhere,
}

#[derive(Clone, Copy)]
pub enum Place {
    FromFirst(usize),
    FromLast(usize),
}

impl Place {
    /// `None` if it is before the first of `length` elements.
    pub fn among(self, length: usize) -> Option<usize> {
        match self {
            Self::FromFirst(position) => Some(position),
            Self::FromLast(distance) => length.checked_sub(distance)?.checked_sub(1),
        }
    }

    fn parse(text: &str) -> Option<Self> {
        let number = |text: &str| text.trim().parse::<u32>().ok().map(|number| number as usize);
        match text.trim().strip_prefix("last").map(str::trim_start) {
            None => number(text).map(Self::FromFirst),
            Some("") => Some(Self::FromLast(0)),
            Some(rest) => number(rest.strip_prefix('-')?).map(Self::FromLast),
        }
    }
}

impl Step {
    /// The step that `text` starts with, and the rest.
    fn parse(text: &str) -> Option<(Self, &str)> {
        if let Some(rest) = text.strip_prefix("**") {
            return rest.trim_start().starts_with(['.', '[']).then_some((Self::Anywhere, rest));
        }
        if let Some((inside, rest)) = text.strip_prefix('[').and_then(|it| it.split_once(']')) {
            let step = match inside.split_once(" to ") {
                _ if inside.trim() == "*" => Self::Elements(None),
                Some((from, to)) => Self::Elements(Some((Place::parse(from)?, Place::parse(to)?))),
                None => Self::Element(Place::parse(inside)?),
            };
            return Some((step, rest));
        }
        let text = text.strip_prefix('.')?.trim_start();
        if let Some(rest) = text.strip_prefix('*') {
            return Some((Self::Members, rest));
        }
        if text.starts_with('"') {
            let mut strings = serde_json::Deserializer::from_str(text).into_iter::<String>();
            return Some((Self::Member(strings.next()?.ok()?), &text[strings.byte_offset()..]));
        }
        let end = text.find(|c: char| !c.is_alphanumeric() && !matches!(c, '_' | '$'));
        let (name, rest) = text.split_at(end.unwrap_or(text.len()));
        let is_name = name.starts_with(|first: char| !first.is_ascii_digit());
        is_name.then(|| (Self::Member(name.to_owned()), rest))
    }

    /// Adds what this step leads to from `json`. A value that is no array is its own only element.
    fn follow<'a>(&self, json: &'a Json, found: &mut Vec<&'a Json>) {
        poll();
        let elements = json.as_array().map_or(std::slice::from_ref(json), Vec::as_slice);
        match self {
            Self::Member(name) => found.extend(json.get(name)),
            Self::Element(place) => {
                found.extend(place.among(elements.len()).and_then(|at| elements.get(at)));
            }
            Self::Members => found.extend(json.as_object().into_iter().flat_map(|it| it.values())),
            Self::Elements(None) => found.extend(json.as_array().into_iter().flatten()),
            Self::Elements(Some((from, to))) => {
                let end = to.among(elements.len()).map_or(0, |last| last + 1);
                found.extend(
                    elements.iter().take(end).skip(from.among(elements.len()).unwrap_or(0)),
                );
            }
            Self::Anywhere => {
                found.push(json);
                let mut children = Vec::new();
                Self::Members.follow(json, &mut children);
                Self::Elements(None).follow(json, &mut children);
                children.into_iter().for_each(|child| self.follow(child, found));
            }
        }
    }
}

impl Path {
    /// Error 3143.
    pub fn parse(text: &[u8]) -> Result<Self> {
        poll_after(text.len());
        let text = String::from_utf8_lossy(text);
        let invalid =
            || Code::InvalidJsonPath.error(format!("Invalid JSON path expression: {text:.64}"));
        let (mut steps, mut rest) =
            (Vec::new(), text.trim().strip_prefix('$').ok_or_else(invalid)?);
        while !rest.is_empty() {
            let next = Step::parse(rest.trim_start()).filter(|_| steps.len() < MAX_STEPS);
            let (step, tail) = next.ok_or_else(invalid)?;
            steps.push(step);
            rest = tail;
        }
        Ok(Self(steps))
    }

    pub fn can_match_many(&self) -> bool {
        self.0.iter().any(|step| !matches!(step, Step::Member(_) | Step::Element(_)))
    }

    /// Error 3149 unless it leads to at most one value.
    pub fn single(self) -> Result<Self> {
        let message = "Here a path cannot have *, ** or a range of elements";
        if self.can_match_many() { Err(Code::JsonPathWildcard.error(message)) } else { Ok(self) }
    }

    pub fn steps(&self) -> &[Step] {
        &self.0
    }

    /// Each value that it leads to, once.
    pub fn find<'a>(&self, document: &'a Json) -> Vec<&'a Json> {
        self.0.iter().fold(vec![document], |reached, step| {
            let mut found = Vec::new();
            reached.into_iter().for_each(|json| step.follow(json, &mut found));
            if found.len() > 1 {
                let mut seen = std::collections::HashSet::new();
                found.retain(|json| {
                    poll();
                    seen.insert(std::ptr::from_ref(*json))
                });
            }
            found
        })
    }
}

/// What `steps`, which match at most one value, lead to.
pub fn find_mut<'a>(document: &'a mut Json, steps: &[Step]) -> Option<&'a mut Json> {
    steps.iter().try_fold(document, |json, step| match (json, step) {
        (json, Step::Member(name)) => json.get_mut(name),
        (Json::Array(items), Step::Element(place)) => {
            let position = place.among(items.len())?;
            items.get_mut(position)
        }
        (json, Step::Element(place)) => (place.among(1) == Some(0)).then_some(json),
        _ => None,
    })
}
