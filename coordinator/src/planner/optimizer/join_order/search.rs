//! Finds the cheapest tree of joins.
//!
//! A greedy pass comes first. Where its tree costs enough to be worth more planning, dynamic
//! programming tries every pair of connected sets of inputs, in the order of DPccp (Moerkotte and
//! Neumann, 2006), unless those are too many.

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;
use unnestdb_common::interrupt::poll;

use itertools::Itertools;

use super::graph::{Set, members};
use super::side::Side;
use super::sizes::Sizes;

/// The most sets and pairs of sets that are tried.
const MAX_STEPS: f64 = 30_000.0;
/// One may be tried for each so many nanoseconds that the greedy tree costs.
const COST_PER_STEP: f64 = 2000.0;

pub struct Tree {
    pub set: Set,
    /// `None` for an input.
    pub sides: Option<(Rc<Tree>, Rc<Tree>)>,
    side: Side,
}

impl Tree {
    /// Its first input.
    pub fn first(&self) -> usize {
        self.set.trailing_zeros() as usize
    }
}

pub fn cheapest(sizes: &Sizes) -> Rc<Tree> {
    let inputs = sizes.inputs.iter().enumerate();
    let inputs =
        inputs.map(|(input, side)| Rc::new(Tree { set: 1 << input, sides: None, side: *side }));
    let inputs = inputs.collect_vec();
    let quick = greedy(sizes, inputs.clone());
    let steps = (quick.side.cost() / COST_PER_STEP).min(MAX_STEPS) as usize;
    let best = inputs.iter().map(|input| (input.set, input.clone())).collect();
    let mut search = Search { sizes, best, steps };
    if search.run().is_none() {
        return quick;
    }
    // Sets that no condition connects are left for a product.
    let (mut parts, mut covered) = (Vec::new(), 0);
    for tree in search.best.into_values().sorted_by_key(|tree| (!tree.set.count_ones(), tree.set)) {
        if tree.set & covered == 0 {
            covered |= tree.set;
            parts.push(tree);
        }
    }
    let thorough = greedy(sizes, parts);
    if thorough.side.cost() < quick.side.cost() { thorough } else { quick }
}

/// Keeps the side that was written first on the left, unless it is a dependent input.
fn join(sizes: &Sizes, a: &Rc<Tree>, b: &Rc<Tree>) -> Option<Tree> {
    poll();
    let place = |tree: &Tree| (sizes.is_dependent(tree.set), tree.first());
    let (left, right) = if place(a) < place(b) { (a, b) } else { (b, a) };
    let meeting = sizes.meeting((left.set, &left.side), (right.set, &right.side))?;
    let side = left.side.join(right.side, &meeting);
    Some(Tree { set: a.set | b.set, sides: Some((left.clone(), right.clone())), side })
}

/// Joins the two parts that a condition connects and that give the fewest rows, and repeats. Only
/// when no condition connects two parts does it take a product, of the smallest.
fn greedy(sizes: &Sizes, unjoined: Vec<Rc<Tree>>) -> Rc<Tree> {
    let mut parts: Vec<Rc<Tree>> = Vec::new();
    let mut candidates = BTreeMap::new();
    let mut pending = unjoined;
    loop {
        for part in pending.drain(..) {
            let neighbours = sizes.neighbours(part.set);
            for other in parts.iter().filter(|other| other.set & neighbours != 0) {
                let order = (other.first().min(part.first()), other.first().max(part.first()));
                // Positive doubles have the order of their bits.
                let ranked = |tree: Tree| ((tree.side.rows.to_bits(), order), tree);
                candidates.extend(join(sizes, other, &part).map(ranked));
            }
            parts.push(part);
        }
        let product = || {
            let free = parts.iter().filter(|part| !sizes.is_dependent(part.set));
            let by_size = |a: &&Rc<Tree>, b: &&Rc<Tree>| {
                a.side.rows.total_cmp(&b.side.rows).then(a.first().cmp(&b.first()))
            };
            let (a, b) = free.sorted_by(by_size).next_tuple()?;
            join(sizes, a, b)
        };
        let Some(joined) = candidates.pop_first().map(|(_, tree)| tree).or_else(product) else {
            return parts.swap_remove(0);
        };
        parts.retain(|part| part.set & joined.set == 0);
        candidates.retain(|_, candidate| candidate.set & joined.set == 0);
        pending.push(Rc::new(joined));
    }
}

/// Its methods give `None` once the steps have run out.
struct Search<'a> {
    sizes: &'a Sizes,
    best: HashMap<Set, Rc<Tree>>,
    steps: usize,
}

impl Search<'_> {
    fn run(&mut self) -> Option<()> {
        for input in (0..self.sizes.inputs.len()).rev() {
            self.pair_up(1 << input)?;
            self.grow(1 << input, up_to(input), &mut Self::pair_up)?;
        }
        Some(())
    }

    /// Visits each connected set that extends `set` by inputs outside `barred`, subsets first.
    fn grow(
        &mut self,
        set: Set,
        barred: Set,
        visit: &mut impl FnMut(&mut Self, Set) -> Option<()>,
    ) -> Option<()> {
        let next = self.sizes.neighbours(set) & !barred;
        subsets(next).try_for_each(|added| visit(self, set | added))?;
        subsets(next).try_for_each(|added| self.grow(set | added, barred | next, visit))
    }

    /// Joins `left` with each connected set beside it whose inputs come after its first.
    fn pair_up(&mut self, left: Set) -> Option<()> {
        self.steps = self.steps.checked_sub(1)?;
        let Some(left) = self.best.get(&left).cloned() else { return Some(()) };
        let barred = left.set | up_to(left.first());
        let next = self.sizes.neighbours(left.set) & !barred;
        let mut try_with = |search: &mut Self, right| search.try_pair(&left, right);
        members(next).try_for_each(|input| {
            try_with(self, 1 << input)?;
            self.grow(1 << input, barred | (next & up_to(input)), &mut try_with)
        })
    }

    fn try_pair(&mut self, left: &Rc<Tree>, right: Set) -> Option<()> {
        self.steps = self.steps.checked_sub(1)?;
        if let Some(tree) = self.best.get(&right).and_then(|right| join(self.sizes, left, right))
            && self.best.get(&tree.set).is_none_or(|best| tree.side.cost() < best.side.cost())
        {
            self.best.insert(tree.set, Rc::new(tree));
        }
        Some(())
    }
}

/// The inputs up to and including `input`.
fn up_to(input: usize) -> Set {
    Set::MAX >> (Set::BITS as usize - 1 - input)
}

/// Those that are not empty, in ascending order.
fn subsets(set: Set) -> impl Iterator<Item = Set> {
    let next = move |subset: &Set| Some(subset.wrapping_sub(set) & set).filter(|next| *next != 0);
    std::iter::successors(next(&0), next)
}
