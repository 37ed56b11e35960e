//! Takes a tree of joins apart into inputs and conditions, and puts it together in another order.
//!
//! The right side of a semi, anti, left outer or mark join is a *dependent* input. What such a join
//! does with a left row depends on that row alone, so it commutes with inner joins, with filters
//! and with others like it, as long as the columns that it reads are there.

use std::collections::BTreeMap;

use itertools::Itertools;
use unnestdb_common::expr::{Column, Comparison, Expr, Function};
use unnestdb_common::ids::ColumnId;

use super::search::Tree;
use crate::planner::plan::{Join, JoinKind, Plan, equality, raises};

/// A set of inputs, as a bit for each.
pub type Set = u64;

pub fn members(mut set: Set) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let first = (set != 0).then(|| set.trailing_zeros() as usize)?;
        set &= set - 1;
        Some(first)
    })
}

pub fn is_subset(part: Set, whole: Set) -> bool {
    part & !whole == 0
}

pub enum Input {
    Free(Plan),
    /// A join without its left side, which must have the inputs that it `needs`.
    Dependent {
        join: Box<Join>,
        needs: Set,
    },
}

impl Input {
    pub fn plan(&self) -> &Plan {
        match self {
            Self::Free(plan) => plan,
            Self::Dependent { join, .. } => &join.right,
        }
    }
}

pub struct Condition {
    pub expr: Expr,
    pub needs: Set,
    /// The columns of two free inputs, if it is their equality.
    pub equates: Option<(Column, Column)>,
}

/// Columns that are known to be equal, as trees.
#[derive(Default)]
pub struct Equalities(BTreeMap<ColumnId, ColumnId>);

impl Equalities {
    /// The same for all the columns that are equal.
    pub fn class(&self, column: Column) -> ColumnId {
        std::iter::successors(Some(column.id), |id| self.0.get(id).copied())
            .fold(column.id, |_, id| id)
    }

    /// Whether that is news.
    fn add(&mut self, first: Column, second: Column) -> bool {
        let (first, second) = (self.class(first), self.class(second));
        if first != second {
            self.0.insert(first.max(second), first.min(second));
        }
        first != second
    }
}

#[derive(Default)]
pub struct Graph {
    /// In the order in which they were written.
    pub inputs: Vec<Input>,
    pub conditions: Vec<Condition>,
    pub equalities: Equalities,
    /// The columns of each class of `equalities`, with their inputs.
    pub classes: Vec<Vec<(usize, Column)>>,
    givers: BTreeMap<ColumnId, usize>,
}

/// Whether the plan starts with joins that have another order.
pub fn has_choices(plan: &Plan) -> bool {
    let Plan::Join(join) = plan else { return false };
    let is_inner = join.kind == JoinKind::Inner;
    (comes_apart(&join.left) || (is_inner && comes_apart(&join.right))) && comes_apart(plan)
}

/// A volatile condition stays where it was written, and so does a right side that can fail, which
/// does not run unless the left side has a row.
fn comes_apart(plan: &Plan) -> bool {
    match plan {
        Plan::Filter { input, conditions } => {
            !conditions.iter().any(|each| each.is_volatile() || each.can_fail())
                && comes_apart(input)
        }
        Plan::Join(join) if join.exprs().any(Expr::is_volatile) => false,
        Plan::Join(join) => match join.kind {
            JoinKind::Inner => join.is_commutative(),
            JoinKind::Single => false,
            _ => {
                !join.is_apply()
                    && !join.exprs().any(raises)
                    && !join.right.has_failing_subquery()
                    && !join.left.has_failing_subquery()
            }
        },
        _ => false,
    }
}

impl Graph {
    /// Puts each input through `prepare`.
    pub fn new(plan: Plan, prepare: &mut impl FnMut(Plan) -> Plan) -> Self {
        let mut graph = Self::default();
        graph.take_apart(plan, &mut (Set::BITS - 1), prepare);
        let columns = graph.conditions.iter().filter_map(|each| each.equates);
        let columns = columns.flat_map(<[_; 2]>::from).unique();
        let mut classes = BTreeMap::<_, Vec<_>>::new();
        for column in columns {
            let class = classes.entry(graph.equalities.class(column)).or_default();
            class.push((graph.givers[&column.id], column));
        }
        graph.classes = classes.into_values().collect();
        graph
    }

    /// The inputs that an expression reads.
    pub fn read_by(&self, expr: &Expr) -> Set {
        let givers = expr.columns().filter_map(|column| self.givers.get(&column.id));
        givers.fold(0, |set, input| set | 1 << input)
    }

    /// Takes at most `room` joins apart, and gives the inputs that it found.
    fn take_apart(
        &mut self,
        plan: Plan,
        room: &mut u32,
        prepare: &mut impl FnMut(Plan) -> Plan,
    ) -> Set {
        let comes_apart = *room > 0 && comes_apart(&plan);
        match plan {
            Plan::Filter { input, conditions } if comes_apart => {
                let inputs = self.take_apart(*input, room, prepare);
                conditions.into_iter().for_each(|condition| self.add_condition(condition));
                inputs
            }
            Plan::Join(mut join) if comes_apart => {
                *room -= 1;
                let left = self.take_apart(join.left.take(), room, prepare);
                if join.kind == JoinKind::Inner {
                    let right = self.take_apart(join.right, room, prepare);
                    join.conditions.into_iter().for_each(|each| self.add_condition(each));
                    return left | right;
                }
                join.right = prepare(join.right.take());
                let read = join.exprs().fold(0, |set, expr| set | self.read_by(expr));
                // What can fail must not meet rows that an earlier join would have removed.
                let needs = if read == 0 || join.exprs().any(Expr::can_fail) { left } else { read };
                left | self.add_input(join.output(), Input::Dependent { join, needs })
            }
            other => {
                let plan = prepare(other);
                self.add_input(plan.output(), Input::Free(plan))
            }
        }
    }

    fn add_input(&mut self, columns: Vec<Column>, input: Input) -> Set {
        let position = self.inputs.len();
        self.givers.extend(columns.into_iter().map(|column| (column.id, position)));
        self.inputs.push(input);
        1 << position
    }

    fn add_condition(&mut self, expr: Expr) {
        let needs = self.read_by(&expr);
        let are_free = members(needs).all(|input| matches!(self.inputs[input], Input::Free(_)));
        let equates = match expr.as_call() {
            Some((Function::Compare(Comparison::Eq), [Expr::Column(a), Expr::Column(b)]))
                if needs.count_ones() == 2 && are_free =>
            {
                self.equalities.add(*a, *b);
                Some((*a, *b))
            }
            _ => None,
        };
        self.conditions.push(Condition { expr, needs, equates });
    }

    pub fn build(self, tree: &Tree) -> Plan {
        let Self { inputs, conditions, classes, .. } = self;
        let inputs = inputs.into_iter().map(Some).collect();
        Builder { inputs, conditions, classes, tested: Equalities::default() }.build(tree)
    }
}

/// What has yet to go into the plan.
struct Builder {
    inputs: Vec<Option<Input>>,
    conditions: Vec<Condition>,
    classes: Vec<Vec<(usize, Column)>>,
    /// The equalities that the joins so far imply.
    tested: Equalities,
}

impl Builder {
    fn build(&mut self, tree: &Tree) -> Plan {
        let Some((left, right)) = &tree.sides else {
            let Some(Input::Free(plan)) = self.inputs[tree.first()].take() else {
                unreachable!("a tree has each input once, and a dependent one on the right")
            };
            return plan;
        };
        let left_plan = self.build(left);
        let is_dependent =
            |input: &mut Input| right.sides.is_none() && matches!(input, Input::Dependent { .. });
        if let Some(Input::Dependent { join, .. }) =
            self.inputs[right.first()].take_if(is_dependent)
        {
            return Plan::from(Join { left: left_plan, ..*join }).filter(self.ready(tree.set));
        }
        let right_plan = self.build(right);
        let mut conditions = self.ready(tree.set);
        for class in &self.classes {
            let within = |set: Set| class.iter().filter(move |(input, _)| set & 1 << input != 0);
            let Some(((_, ours), (_, theirs))) = within(left.set).zip(within(right.set)).next()
            else {
                continue;
            };
            let pairs = within(right.set).map(|(_, column)| (*ours, *column));
            for (a, b) in pairs.chain(within(left.set).map(|(_, column)| (*column, *theirs))) {
                if self.tested.add(a, b) {
                    conditions.push(equality(a.into(), b.into(), false));
                }
            }
        }
        left_plan.join(JoinKind::Inner, right_plan, conditions)
    }

    /// Takes the conditions that read only `set`, less the equalities that others imply.
    fn ready(&mut self, set: Set) -> Vec<Expr> {
        let ready = self.conditions.extract_if(.., |condition| is_subset(condition.needs, set));
        let needed = ready.filter(|each| each.equates.is_none_or(|(a, b)| self.tested.add(a, b)));
        needed.map(|condition| condition.expr).collect()
    }
}
