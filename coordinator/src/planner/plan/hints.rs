//! Keeps account of a statement's hints, so that each one that is not followed gives a warning.

use unnestdb_common::{Code, Error};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HintId(usize);

/// The method that a hint asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hinted<Method> {
    pub method: Method,
    pub id: HintId,
}

#[derive(Debug, Default)]
pub struct Hints(Vec<Entry>);

#[derive(Debug)]
struct Entry {
    text: String,
    requirement: &'static str,
    followed: bool,
}

impl Hints {
    /// `requirement` completes the warning "... is inapplicable: it needs".
    pub fn add(&mut self, text: String, requirement: &'static str) -> HintId {
        self.0.push(Entry { text, requirement, followed: false });
        HintId(self.0.len() - 1)
    }

    pub fn follow(&mut self, id: HintId) {
        self.0[id.0].followed = true;
    }

    pub fn warnings(&self) -> impl Iterator<Item = Error> {
        self.0.iter().filter(|hint| !hint.followed).map(|Entry { text, requirement, .. }| {
            Code::InapplicableHint
                .error(format!("Optimizer hint {text} is inapplicable: it needs {requirement}"))
        })
    }
}
