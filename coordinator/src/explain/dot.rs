//! Draws plans in Graphviz's language, with a cluster for the root and one for each task.

use itertools::Itertools;

use super::tree::Node;

/// Graphviz refuses a very long string, and a box that wide would be of no use.
const LONGEST_LINE: usize = 200;

pub fn graph<'a>(trees: impl Iterator<Item = &'a Node>, analyze: bool) -> String {
    let mut drawing = Drawing { analyze, clusters: vec![Vec::new()], edges: Vec::new() };
    trees.for_each(|tree| drawing.add(tree, 0));
    let mut lines = vec!["digraph plan {".to_owned(), "  node [shape=box]".to_owned()];
    for (number, boxes) in drawing.clusters.into_iter().enumerate() {
        lines.push(format!("  subgraph cluster{number} {{"));
        lines.push(format!("    label=\"{}\"", if number == 0 { "root" } else { "cop" }));
        lines.extend(boxes);
        lines.push("  }".to_owned());
    }
    lines.extend(drawing.edges);
    lines.join("\n") + "\n}\n"
}

struct Drawing {
    analyze: bool,
    /// The boxes of the root, and then of each task.
    clusters: Vec<Vec<String>>,
    edges: Vec<String>,
}

impl Drawing {
    fn add(&mut self, node: &Node, cluster: usize) {
        let actual = self.analyze.then(|| format!(", actRows:{}", node.stats.rows));
        let rows = format!("estRows:{}{}", node.estimate(), actual.unwrap_or_default());
        let lines = [&node.label, &node.object, &node.info, &rows];
        let text =
            lines.iter().filter(|line| !line.is_empty()).map(|line| escape(line)).join("\\n");
        self.clusters[cluster].push(format!("    \"{}\" [label=\"{text}\"]", node.label));
        for input in &node.inputs {
            let role = input.role.trim_matches(['(', ')']);
            let label =
                if role.is_empty() { String::new() } else { format!(" [label=\"{role}\"]") };
            self.edges.push(format!("  \"{}\" -> \"{}\"{label}", node.label, input.label));
            if input.on_nodes && !node.on_nodes {
                self.clusters.push(Vec::new());
                self.add(input, self.clusters.len() - 1);
            } else {
                self.add(input, if input.on_nodes { cluster } else { 0 });
            }
        }
    }
}

/// Names and literals are the user's text. Graphviz reads HTML's entities even in a plain label.
fn escape(line: &str) -> String {
    let mut escaped = String::new();
    for (position, character) in line.chars().enumerate() {
        match character {
            _ if position == LONGEST_LINE => return escaped + "...",
            '"' | '\\' => escaped.extend(['\\', character]),
            '&' => escaped.push_str("&amp;"),
            _ if character.is_control() => escaped.push(' '),
            _ => escaped.push(character),
        }
    }
    escaped
}

#[cfg(test)]
mod tests {
    use super::{LONGEST_LINE, escape};

    #[test]
    fn no_text_can_end_a_label() {
        assert_eq!(escape("a\"] \\N\n&lt;\\"), r#"a\"] \\N &amp;lt;\\"#);
        assert_eq!(escape(&"\\".repeat(999)), "\\".repeat(2 * LONGEST_LINE) + "...");
    }
}
