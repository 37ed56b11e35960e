//! Checks that imports point down only. docs/internals/architecture.md says what each layer holds.

use std::fs;
use std::path::Path;

/// From the top. A layer may use the layers after it, except for those listed beside it.
const LAYERS: &[(&str, &[&str])] = &[
    ("server", &[]),
    ("session", &[]),
    ("statement", &[]),
    ("state", &[]),
    ("explain", &[]),
    ("executor", &[]),
    ("planner", NO_IO),
    ("planner::physical", &["planner::optimizer", "planner::binder", "kv", "cluster"]),
    ("planner::optimizer", &["planner::binder", "kv", "cluster"]),
    ("planner::binder", NO_IO),
    ("planner::cost", NO_IO),
    ("planner::plan", NO_IO),
    ("table", &["parser"]),
    ("catalog", &["parser", "kv", "cluster"]),
    ("accounts", &["parser", "kv", "cluster"]),
    ("parser", NO_IO),
    ("terms", NO_IO),
    ("kv", &[]),
    ("cluster", &[]),
    ("metrics", &[]),
];
const NO_IO: &[&str] = &["kv", "cluster"];

/// The position of the innermost layer that holds the item at `path`.
fn layer_of(path: &str) -> usize {
    let holds = |(layer, _): &(&str, _)| format!("{path}::").starts_with(&format!("{layer}::"));
    LAYERS.iter().rposition(holds).unwrap_or_else(|| panic!("`{path}` is in none of the LAYERS"))
}

/// The paths in the `source` of `module` that it may not use. Comments and tests may use any.
fn forbidden_paths(module: &str, source: &str) -> Vec<String> {
    let (own, mut forbidden) = (layer_of(module), Vec::new());
    let code = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let lines = code.lines().filter(|line| !line.trim_start().starts_with("//"));
    for word in
        lines.flat_map(|line| line.split(|c: char| !c.is_alphanumeric() && !"_:".contains(c)))
    {
        let mut path: Vec<_> = module.split("::").collect();
        for part in
            word.split("::").filter(|_| word.starts_with("crate::") || word.starts_with("super::"))
        {
            match part {
                "crate" => path.clear(),
                "super" => _ = path.pop(),
                _ => path.push(part),
            }
        }
        let path = path.join("::");
        let used = layer_of(&path);
        if used < own || LAYERS[own].1.contains(&LAYERS[used].0) {
            forbidden.push(format!("{module} uses {path}"));
        }
    }
    forbidden
}

fn forbidden_under(folder: &Path, parent: &str) -> Vec<String> {
    let in_entry = |path: &Path| {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let module = if name == "mod" { parent.to_owned() } else { format!("{parent}::{name}") };
        let module = module.trim_start_matches("::");
        match name {
            "tests" | "testing" => Vec::new(),
            "lib" | "layers" if parent.is_empty() => Vec::new(),
            _ if path.is_dir() => forbidden_under(path, module),
            _ => forbidden_paths(module, &fs::read_to_string(path).unwrap()),
        }
    };
    fs::read_dir(folder).unwrap().flat_map(|entry| in_entry(&entry.unwrap().path())).collect()
}

#[test]
fn imports_point_down() {
    let forbidden = forbidden_under(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), "");
    assert!(forbidden.is_empty(), "{forbidden:#?}");
}

#[test]
fn an_import_that_points_up_or_sideways_is_found() {
    for (module, source, is_forbidden) in [
        ("table::writer", "use crate::kv::{Runs, Watch};", false),
        ("table::writer", "let x = crate::session::f();", true),
        ("kv", "use super::table::Store;", true),
        ("planner::plan::scan", "use super::super::binder::Bound;", true),
        ("catalog::view", "use crate::parser::ast;", true),
        ("parser::ast", "use crate::catalog::Table;", true),
        ("parser::ast", "use crate::accounts::Login;", true),
    ] {
        assert_eq!(!forbidden_paths(module, source).is_empty(), is_forbidden, "{module}: {source}");
    }
}
