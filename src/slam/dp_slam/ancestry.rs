//! The minimal ancestry tree (4.1.3): its leaves are the particles, and every other node has two children or more.

/// A run of generations that had one child each.
#[derive(Debug, Clone)]
struct Node<Step> {
    parent: Option<usize>,
    children: usize,
    /// The name under which its observations stand in the map.
    owner: usize,
    /// The generation of its first step.
    born: usize,
    steps: Vec<Step>,
}

/// What the map must do to keep up with the tree.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Change {
    Removed {
        owner: usize,
    },
    /// The child's observations become the parent's, in place of any that it had of the same squares.
    Merged {
        child: usize,
        parent: usize,
    },
}

/// How far back the particles differ (chapter 7).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Coalescence {
    /// Generations since they all had one ancestor.
    pub depth: usize,
    /// How many different ancestors they had 5 and 10 generations ago.
    pub ancestors: [usize; 2],
    pub nodes: usize,
}

#[derive(Debug, Clone)]
pub struct Ancestry<Step> {
    nodes: Vec<Option<Node<Step>>>,
    vacant: Vec<usize>,
    /// The node of each particle.
    leaves: Vec<usize>,
    owners: usize,
    generation: usize,
}

impl<Step: Clone> Ancestry<Step> {
    /// One particle that has taken no step.
    pub fn new() -> Self {
        let root = Node { parent: None, children: 0, owner: 0, born: 0, steps: Vec::new() };
        Self { nodes: vec![Some(root)], vacant: Vec::new(), leaves: vec![0], owners: 1, generation: 0 }
    }

    fn node(&self, number: usize) -> &Node<Step> {
        self.nodes[number].as_ref().expect("only living nodes are named")
    }

    fn node_mut(&mut self, number: usize) -> &mut Node<Step> {
        self.nodes[number].as_mut().expect("only living nodes are named")
    }

    fn take(&mut self, number: usize) -> Node<Step> {
        self.vacant.push(number);
        self.nodes[number].take().expect("only living nodes are named")
    }

    /// Replaces the particles with a new generation, each with the number of its parent. Returns their owners' names.
    pub fn branch(&mut self, children: impl Iterator<Item = (usize, Step)>) -> std::ops::Range<usize> {
        let parents = std::mem::take(&mut self.leaves);
        let first = self.owners;
        for (parent, step) in children {
            self.node_mut(parents[parent]).children += 1;
            let node = Node {
                parent: Some(parents[parent]),
                children: 0,
                owner: self.owners,
                born: self.generation,
                steps: vec![step],
            };
            let number = self.vacant.pop().unwrap_or(self.nodes.len());
            self.nodes.resize_with(self.nodes.len().max(number + 1), || None);
            (self.nodes[number], self.owners) = (Some(node), self.owners + 1);
            self.leaves.push(number);
        }
        self.generation += 1;
        first..self.owners
    }

    /// Removes the branches that have died out, and merges each only child with its parent.
    pub fn prune(&mut self) -> Vec<Change> {
        let mut changes = Vec::new();
        let generation = self.generation;
        let is_barren = |node: &Node<Step>| node.children == 0 && node.born + node.steps.len() < generation;
        for start in 0..self.nodes.len() {
            let mut next = Some(start);
            while let Some(number) = next.filter(|&number| self.nodes[number].as_ref().is_some_and(is_barren)) {
                let Node { parent, owner, .. } = self.take(number);
                parent.into_iter().for_each(|parent| self.node_mut(parent).children -= 1);
                changes.push(Change::Removed { owner });
                next = parent;
            }
        }
        for number in 0..self.nodes.len() {
            while let Some(parent) = self.nodes[number]
                .as_ref()
                .and_then(|node| node.parent)
                .filter(|&parent| self.node(parent).children == 1)
            {
                // The child keeps its place, which its own children name, and the parent's observations keep their
                // owner. So a merge costs only as much as the child holds.
                let mut merged = self.take(parent);
                let child = self.node_mut(number);
                changes.push(Change::Merged { child: child.owner, parent: merged.owner });
                merged.steps.append(&mut child.steps);
                *child = Node { children: child.children, ..merged };
            }
        }
        changes
    }

    /// Every step of a particle, from the first.
    pub fn history(&self, particle: usize) -> Vec<Step> {
        let line: Vec<usize> =
            std::iter::successors(Some(self.leaves[particle]), |&number| self.node(number).parent).collect();
        line.into_iter().rev().flat_map(|number| self.node(number).steps.iter().cloned()).collect()
    }

    /// Each node's owner and the place in this list of its parent, which comes earlier; and the place of each particle.
    pub fn top_down(&self) -> (Vec<(usize, Option<usize>)>, Vec<usize>) {
        let mut order = Vec::new();
        let mut places = vec![None; self.nodes.len()];
        let place = |&leaf: &usize| {
            let line = std::iter::successors(Some(leaf), |&number| self.node(number).parent);
            for number in line.take_while(|&number| places[number].is_none()).collect::<Vec<_>>().into_iter().rev() {
                places[number] = Some(order.len());
                order.push((self.node(number).owner, self.node(number).parent.and_then(|parent| places[parent])));
            }
            order.len() - 1
        };
        let leaves = self.leaves.iter().map(place).collect();
        (order, leaves)
    }

    pub fn coalescence(&self) -> Coalescence {
        let nodes = || self.nodes.iter().flatten();
        let alive = |ago: usize| {
            let then = self.generation.saturating_sub(ago + 1);
            nodes().filter(|node| (node.born..node.born + node.steps.len()).contains(&then)).count()
        };
        let shared = nodes().find(|node| node.parent.is_none()).map_or(0, |root| root.steps.len());
        Coalescence { depth: self.generation - shared, ancestors: [5, 10].map(alive), nodes: nodes().count() }
    }
}
