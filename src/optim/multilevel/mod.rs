//! Multi-Level Relaxation (Frese, Larsson and Duckett 2005; Andreasson 6.2.1): multigrid for chains of poses.
//!
//! Relaxing one pose at a time removes local errors fast and long bends very slowly. So each coarser level drops
//! every second pose, which then follows its two neighbours rigidly, until the rest can be solved directly. Against
//! Cholesky it needs no fill-in and can be updated edge by edge, but it takes many passes to reach the last digit.

mod incremental;

use std::collections::BTreeSet;

pub use incremental::Incremental;
use nalgebra::{Cholesky, DMatrix, DVector, Dyn, SMatrix, SVector};

use super::block_matrix::BlockMatrix;

/// A level of at most this many poses is solved directly.
const COARSEST: usize = 32;
const MAX_PASSES: usize = 400;
/// Passes stop once the residual has fallen by this factor.
const REDUCTION: f64 = 1e-4;

type Block<const B: usize> = SMatrix<f64, B, B>;
type Vector<const B: usize> = SVector<f64, B>;
/// The step of the second pose that keeps it rigidly tied to the first, for each step of the first.
pub type Carry<'a, const B: usize> = &'a dyn Fn(usize, usize) -> Block<B>;

#[derive(Debug, Clone, Default)]
struct Level<const B: usize> {
    /// Both triangles, each row sorted by column.
    rows: Vec<Vec<(usize, Block<B>)>>,
    inverse_diagonal: Vec<Block<B>>,
    /// How each pose follows poses of the next level.
    parents: Vec<Vec<(usize, Block<B>)>>,
}

fn add_to<const B: usize>(row: &mut Vec<(usize, Block<B>)>, column: usize, block: Block<B>) {
    match row.binary_search_by_key(&column, |entry| entry.0) {
        Ok(at) => row[at].1 += block,
        Err(at) => row.insert(at, (column, block)),
    }
}

impl<const B: usize> Level<B> {
    fn leftover(&self, pose: usize, right: &[Vector<B>], steps: &[Vector<B>]) -> Vector<B> {
        self.rows[pose].iter().fold(right[pose], |leftover, (column, block)| leftover - block * steps[*column])
    }

    /// Gauss-Seidel: each pose in turn goes where its own edges want it.
    fn relax(&self, order: impl Iterator<Item = usize>, right: &[Vector<B>], steps: &mut [Vector<B>]) {
        for pose in order {
            steps[pose] += self.inverse_diagonal[pose] * self.leftover(pose, right, steps);
        }
    }

    /// One row of the next level's matrix, `Pᵀ A P`.
    fn coarse_row(&self, coarse: usize) -> Vec<(usize, Block<B>)> {
        let mut row = Vec::new();
        for child in (2 * coarse).saturating_sub(1)..self.rows.len().min(2 * coarse + 2) {
            let Some((_, follows)) = self.parents[child].iter().find(|parent| parent.0 == coarse) else { continue };
            for (column, block) in &self.rows[child] {
                let block = follows.tr_mul(block);
                self.parents[*column].iter().for_each(|(parent, follows)| add_to(&mut row, *parent, block * follows));
            }
        }
        row
    }
}

/// A linear system over a chain of poses, at every level.
#[derive(Debug, Clone)]
pub struct Hierarchy<const B: usize> {
    levels: Vec<Level<B>>,
    coarsest: Option<Cholesky<f64, Dyn>>,
    /// The finest level's rows that have changed since the last update.
    changed: BTreeSet<usize>,
}

impl<const B: usize> Hierarchy<B> {
    fn new() -> Self {
        Self { levels: vec![Level::default()], coarsest: None, changed: BTreeSet::new() }
    }

    /// Adds to a block and to its mirror image, making room for new poses.
    fn add(&mut self, row: usize, column: usize, block: Block<B>) {
        let rows = &mut self.levels[0].rows;
        rows.resize(rows.len().max(row.max(column) + 1), Vec::new());
        add_to(&mut rows[row], column, block);
        if row != column {
            add_to(&mut rows[column], row, block.transpose());
        }
        self.changed.extend([row, column]);
    }

    /// Passes the changes up through the levels, recomputing only the rows that they touch.
    fn update(&mut self, carry: Carry<B>) {
        let mut changed = std::mem::take(&mut self.changed);
        for depth in 0.. {
            let level = &mut self.levels[depth];
            let size = level.rows.len();
            level.inverse_diagonal.resize(size, Block::zeros());
            for &pose in &changed {
                let diagonal =
                    level.rows[pose].iter().find(|entry| entry.0 == pose).and_then(|entry| entry.1.cholesky());
                level.inverse_diagonal[pose] = diagonal.map_or(Block::zeros(), |factor| factor.inverse());
            }
            if size <= COARSEST {
                break;
            }
            // The old last pose may have gained a neighbour to follow.
            for pose in level.parents.len().saturating_sub(1)..size {
                let sources: &[usize] = if pose % 2 == 0 {
                    &[pose]
                } else if pose + 1 < size {
                    &[pose - 1, pose + 1]
                } else {
                    &[pose - 1]
                };
                let parents = sources
                    .iter()
                    .map(|&source| (source / 2, carry(source << depth, pose << depth) / sources.len() as f64))
                    .collect();
                level.parents.truncate(pose);
                level.parents.push(parents);
                changed.extend(level.rows[pose].iter().map(|entry| entry.0).chain([pose]));
            }
            changed = changed.iter().flat_map(|&pose| level.parents[pose].iter().map(|parent| parent.0)).collect();
            let rows: Vec<_> = changed.iter().map(|&coarse| level.coarse_row(coarse)).collect();
            self.levels.resize_with(self.levels.len().max(depth + 2), Level::default);
            self.levels[depth + 1].rows.resize(size.div_ceil(2), Vec::new());
            changed.iter().zip(rows).for_each(|(&coarse, row)| self.levels[depth + 1].rows[coarse] = row);
        }
        let rows = &self.levels[self.levels.len() - 1].rows;
        let mut dense = DMatrix::zeros(rows.len() * B, rows.len() * B);
        for (row, entries) in rows.iter().enumerate() {
            entries
                .iter()
                .for_each(|(column, block)| dense.fixed_view_mut::<B, B>(row * B, column * B).copy_from(block));
        }
        self.coarsest = dense.cholesky();
    }

    /// One V-cycle from the given level down and back, which improves `steps`.
    fn cycle(&self, depth: usize, right: &[Vector<B>], steps: &mut [Vector<B>]) {
        let (level, size) = (&self.levels[depth], right.len());
        level.relax(0..size, right, steps);
        if depth + 1 < self.levels.len() {
            let mut coarse_right = vec![Vector::zeros(); size.div_ceil(2)];
            for (pose, parents) in level.parents.iter().enumerate() {
                let leftover = level.leftover(pose, right, steps);
                parents.iter().for_each(|(parent, follows)| coarse_right[*parent] += follows.tr_mul(&leftover));
            }
            let mut coarse = vec![Vector::zeros(); coarse_right.len()];
            self.cycle(depth + 1, &coarse_right, &mut coarse);
            for (step, parents) in steps.iter_mut().zip(&level.parents) {
                parents.iter().for_each(|(parent, follows)| *step += follows * coarse[*parent]);
            }
        } else if let Some(factor) = &self.coarsest {
            let exact = factor.solve(&DVector::from_iterator(size * B, right.iter().flatten().copied()));
            steps.iter_mut().zip(exact.as_slice().chunks(B)).for_each(|(step, exact)| step.copy_from_slice(exact));
        }
        level.relax((0..size).rev(), right, steps);
    }
}

/// Replaces a right-hand side by the solution, by conjugate gradients with a V-cycle for each pass.
///
/// The first `poses` blocks are the chain. Any after them, such as biases, are relaxed on the finest level only.
pub fn solve<const B: usize>(matrix: &BlockMatrix<B>, poses: usize, carry: Carry<B>, vector: &mut [f64]) {
    let mut hierarchy = Hierarchy::new();
    for column in 0..poses {
        matrix
            .column(column)
            .filter(|&at| matrix.rows[at] < poses)
            .for_each(|at| hierarchy.add(matrix.rows[at], column, matrix.blocks[at]));
    }
    hierarchy.update(carry);
    let improve = |leftover: &[Vector<B>]| {
        let mut steps = vec![Vector::zeros(); poses];
        hierarchy.cycle(0, &leftover[..poses], &mut steps);
        let alone = |block: usize| {
            matrix.blocks[matrix.starts[block]]
                .cholesky()
                .map_or(Vector::zeros(), |factor| factor.solve(&leftover[block]))
        };
        steps.extend((poses..matrix.size()).map(alone));
        steps
    };
    let dot = |a: &[Vector<B>], b: &[Vector<B>]| a.iter().zip(b).map(|(a, b)| a.dot(b)).sum::<f64>();
    let mut leftover: Vec<Vector<B>> = vector.chunks(B).map(Vector::from_column_slice).collect();
    let mut direction = improve(&leftover);
    let first = dot(&leftover, &direction);
    let mut remaining = first;
    vector.fill(0.0);
    for _ in 0..MAX_PASSES {
        let pushed = matrix.times(&direction);
        let length = remaining / dot(&direction, &pushed);
        if remaining <= REDUCTION * REDUCTION * first || !length.is_finite() {
            break;
        }
        vector.iter_mut().zip(direction.iter().flatten()).for_each(|(sum, direction)| *sum += length * direction);
        leftover.iter_mut().zip(&pushed).for_each(|(leftover, pushed)| *leftover -= pushed * length);
        let (better, before) = (improve(&leftover), remaining);
        remaining = dot(&leftover, &better);
        direction
            .iter_mut()
            .zip(better)
            .for_each(|(direction, better)| *direction = better + *direction * (remaining / before));
    }
}
