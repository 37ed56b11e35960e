//! TiDB's form of a plan: a row for each operator.

use super::figures;
use super::tree::Node;

pub fn headers(analyze: bool) -> &'static [&'static str] {
    if analyze {
        &[
            "id",
            "estRows",
            "actRows",
            "task",
            "access object",
            "execution info",
            "operator info",
            "memory",
        ]
    } else {
        &["id", "estRows", "task", "access object", "operator info"]
    }
}

pub fn rows(tree: &Node, analyze: bool) -> impl Iterator<Item = Vec<String>> {
    tree.lines().into_iter().map(move |(id, node)| {
        let (task, object, info) = (node.task().to_owned(), node.object.clone(), node.info.clone());
        if !analyze {
            return vec![id, node.estimate(), task, object, info];
        }
        let Node { stats, details, .. } = node;
        let execution =
            format!("time:{}, loops:{}{details}", figures::duration(stats.time), stats.loops);
        let memory = figures::memory(stats.peak_memory);
        vec![id, node.estimate(), stats.rows.to_string(), task, object, execution, info, memory]
    })
}
