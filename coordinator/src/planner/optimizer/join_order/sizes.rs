//! Estimates the join of any two sets of a graph's inputs, from figures that are worked out once.

use std::collections::BTreeMap;

use itertools::Itertools;
use unnestdb_common::expr::{Column, Comparison, Expr, Function};

use super::graph::{Graph, Input, Set, is_subset, members};
use super::side::{Meeting, Side};
use crate::planner::cost::Broadcast;
use crate::planner::plan::{ColumnSet, Estimator, Join, JoinKind, Plan, Profile};

/// What a dependent input's join does with the rows on its left.
struct Dependent {
    kind: JoinKind,
    needs: Set,
    /// The rows that it gives for each left row.
    factor: f64,
    /// The share of the pairs whose keys are equal.
    keys: f64,
    /// The share of the left rows that have a match.
    matched: f64,
}

/// Columns that are all equal. Each member that joins the others counts once, however many
/// equalities were written.
struct Class {
    inputs: Set,
    /// By ascending domain: an input, and the share of its rows that match one of an earlier one.
    members: Vec<(Set, f64)>,
}

/// A condition that is in no class.
struct Predicate {
    needs: Set,
    selectivity: f64,
    is_key: bool,
}

pub struct Sizes {
    pub inputs: Vec<Side>,
    /// The inputs that each shares a condition with.
    neighbours: Vec<Set>,
    dependents: Vec<Option<Dependent>>,
    classes: Vec<Class>,
    /// Inputs that share several classes, and how much likelier a match is than it would be if
    /// those were independent.
    compounds: Vec<(Set, f64)>,
    predicates: Vec<Predicate>,
    broadcast: Broadcast,
}

impl Sizes {
    pub fn new(
        graph: &Graph,
        estimator: Estimator,
        carried: &ColumnSet,
        broadcast: Broadcast,
    ) -> Self {
        let profiles = graph.inputs.iter().map(|input| estimator.profile(input.plan()));
        let profiles = profiles.collect_vec();
        let (mut inputs, mut dependents, mut all) = (Vec::new(), Vec::new(), Profile::of(1.0));
        for (input, profile) in graph.inputs.iter().zip(&profiles) {
            let mut shard = shard_column(input.plan());
            if let Input::Dependent { join, needs } = input {
                all.rows = members(*needs).map(|each| profiles[each].rows).fold(1.0, f64::max);
                let found = estimator.matching(join, &all, profile);
                let (kind, needs, factor) = (join.kind, *needs, found.rows / all.rows);
                let (keys, matched) = (found.keys, found.left);
                dependents.push(Some(Dependent { kind, needs, factor, keys, matched }));
                all.include(&profile.clone().padded(1.0 - matched));
                shard = shard.map(|column| partner(join, column).unwrap_or(column));
            } else {
                dependents.push(None);
                all.include(profile);
            }
            let columns = carried.among(input.plan().output()).into_iter();
            let width = columns.map(|column| estimator.width(column)).sum();
            let shard = shard.map(|column| graph.equalities.class(column));
            inputs.push(Side::input(input.plan(), profile.rows, width, shard, estimator));
        }

        let predicates =
            graph.conditions.iter().filter(|each| each.equates.is_none()).map(|each| {
                all.rows =
                    members(each.needs).map(|input| profiles[input].rows).fold(1.0, f64::max);
                let is_key = matches!(
                    each.expr.as_call(),
                    Some((Function::Compare(Comparison::Eq) | Function::NullSafeEq, _))
                );
                let selectivity = estimator.selectivity(&all, &each.expr);
                Predicate { needs: each.needs, selectivity, is_key }
            });
        let predicates = predicates.collect_vec();
        let classes = graph.classes.iter().map(|class| Class::new(class, &profiles, estimator));
        let classes = classes.collect_vec();

        let mut neighbours = vec![0; inputs.len()];
        let needs = dependents.iter().enumerate();
        let needs = needs.filter_map(|(input, each)| Some(each.as_ref()?.needs | 1 << input));
        let cliques = classes.iter().map(|class| class.inputs).chain(needs);
        for clique in cliques.chain(predicates.iter().map(|predicate| predicate.needs)) {
            members(clique).for_each(|input| neighbours[input] |= clique);
        }
        let compounds = compounds(graph, &profiles, estimator);
        Self { inputs, neighbours, dependents, classes, compounds, predicates, broadcast }
    }

    /// The inputs outside `set` that share a condition with one in it.
    pub fn neighbours(&self, set: Set) -> Set {
        members(set).fold(0, |all, input| all | self.neighbours[input]) & !set
    }

    /// Whether `set` is a dependent input that has yet to be joined.
    pub fn is_dependent(&self, set: Set) -> bool {
        self.dependent(set).is_some()
    }

    fn dependent(&self, set: Set) -> Option<&Dependent> {
        self.dependents[set.trailing_zeros() as usize].as_ref().filter(|_| set.is_power_of_two())
    }

    /// `None` if the two cannot be joined, or not this way round.
    pub fn meeting(&self, left: (Set, &Side), right: (Set, &Side)) -> Option<Meeting> {
        let ((left, left_side), (right, right_side)) = (left, right);
        let dependent = self.dependent(right);
        if self.is_dependent(left) || dependent.is_some_and(|each| !is_subset(each.needs, left)) {
            return None;
        }
        let (mut keys, mut residual) = (1.0, 1.0);
        for Predicate { needs, selectivity, is_key } in &self.predicates {
            let was_tested = |side: Set| is_subset(*needs, side) && !side.is_power_of_two();
            if is_subset(*needs, left | right) && !was_tested(left) && !was_tested(right) {
                *(if *is_key && dependent.is_none() { &mut keys } else { &mut residual }) *=
                    selectivity;
            }
        }
        if let Some(&Dependent { kind, factor, keys, matched, .. }) = dependent {
            let rows = Estimator::bounded(left_side.rows * factor * residual);
            return Some(Meeting {
                kind,
                rows,
                keys,
                left_passing: matched,
                broadcast: self.broadcast,
            });
        }
        let spans = |inputs: Set| inputs & left != 0 && inputs & right != 0;
        let (mut finest, mut classes) = (1.0, 1.0);
        for class in self.classes.iter().filter(|class| spans(class.inputs)) {
            let first = |side: Set| class.members.iter().position(|(input, _)| input & side != 0);
            let (_, selectivity) = class.members[first(left).max(first(right))?];
            (finest, classes) = (selectivity.min(finest), classes * selectivity);
        }
        let compounds = self.compounds.iter().filter(|(inputs, _)| spans(*inputs));
        keys *= finest.min(classes * compounds.map(|(_, factor)| *factor).fold(1.0, f64::max));
        let rows = Estimator::bounded(left_side.rows * right_side.rows * keys * residual);
        let left_passing = (right_side.rows * keys).min(1.0);
        Some(Meeting { kind: JoinKind::Inner, rows, keys, left_passing, broadcast: self.broadcast })
    }
}

impl Class {
    fn new(columns: &[(usize, Column)], profiles: &[Profile], estimator: Estimator) -> Self {
        let domain = |(input, column): &(usize, Column)| {
            estimator.domain(&profiles[*input], &(*column).into())
        };
        let sorted = columns.iter().sorted_by(|a, b| domain(a).total_cmp(&domain(b))).collect_vec();
        let (first_input, first) = (&profiles[sorted[0].0], Expr::from(sorted[0].1));
        let members = sorted.iter().map(|(input, column)| {
            let key = [(&first, &Expr::from(*column))];
            (1 << input, estimator.key_selectivity(first_input, &profiles[*input], &key))
        });
        let inputs = columns.iter().fold(0, |set, (input, _)| set | 1 << input);
        Self { inputs, members: members.collect() }
    }
}

/// The pairs of inputs that are joined on several columns.
fn compounds(graph: &Graph, profiles: &[Profile], estimator: Estimator) -> Vec<(Set, f64)> {
    let mut shared = BTreeMap::<_, Vec<(Expr, Expr)>>::new();
    for class in &graph.classes {
        let members =
            class.iter().unique_by(|(input, _)| *input).sorted_by_key(|(input, _)| *input);
        let members = members.collect_vec();
        for (position, (left, a)) in members.iter().enumerate() {
            for (right, b) in &members[position + 1..] {
                shared.entry((*left, *right)).or_default().push(((*a).into(), (*b).into()));
            }
        }
    }
    let compounds =
        shared.iter().filter(|(_, keys)| keys.len() > 1).map(|((left, right), keys)| {
            let keys = keys.iter().map(|(a, b)| (a, b)).collect_vec();
            let selectivity =
                |keys| estimator.key_selectivity(&profiles[*left], &profiles[*right], keys);
            let apart: f64 = keys.chunks(1).map(selectivity).product();
            (1 << left | 1 << right, selectivity(&keys) / apart)
        });
    compounds.collect()
}

/// The column that a plan's rows are sharded by, if they are still on the nodes.
fn shard_column(plan: &Plan) -> Option<Column> {
    let (input, definitions) = match plan {
        Plan::Scan(scan) => return Some(scan.fields[scan.table.primary().parts[0].field]),
        Plan::Filter { input, .. } => return shard_column(input),
        Plan::Join(join) if !join.is_apply() => {
            return shard_column(&join.left).filter(|_| shard_column(&join.right).is_some());
        }
        Plan::Project { input, columns } => (input, columns),
        Plan::Aggregate { input, aggregation, .. } => (input, &aggregation.groups),
        _ => return None,
    };
    let below = shard_column(input)?;
    let renamed = definitions.iter().find(|(_, expr)| expr.as_column() == Some(below));
    renamed.map(|(column, _)| *column).or(matches!(plan, Plan::Project { .. }).then_some(below))
}

/// The column that a join equates with `column`.
fn partner(join: &Join, column: Column) -> Option<Column> {
    join.conditions.iter().find_map(|condition| match condition.as_call()? {
        (Function::Compare(Comparison::Eq), [Expr::Column(a), Expr::Column(b)]) => {
            (*a == column).then_some(*b).or((*b == column).then_some(*a))
        }
        _ => None,
    })
}
