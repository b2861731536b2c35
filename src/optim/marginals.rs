//! The covariance of each block of unknowns, without the dense inverse.
//!
//! Takahashi's recursion finds the inverse only where the factor has entries, for about the cost of the factor.

use nalgebra::SMatrix;

use super::block_matrix::BlockMatrix;
use super::cholesky::block_order;
use super::least_squares::{NormalEquations, Problem};

/// The diagonal blocks of the inverse information at a solution; none if something is undetermined.
pub fn covariances<const B: usize, P: Problem<B>>(problem: &P, state: &P::State) -> Option<Vec<SMatrix<f64, B, B>>> {
    let mut equations = NormalEquations::shaped_for(problem, state);
    equations.fill(problem, state);
    let [_, place_of] = block_order(&equations.hessian)?;
    let mut matrix = permuted_with_fill(&equations.hessian, &place_of);
    factorise(&mut matrix)?;
    invert(&mut matrix);
    Some(place_of.iter().map(|&place| matrix.blocks[matrix.starts[place]]).collect())
}

fn permuted_with_fill<const B: usize>(matrix: &BlockMatrix<B>, place_of: &[usize]) -> BlockMatrix<B> {
    let entries = || {
        (0..matrix.size())
            .flat_map(|column| matrix.column(column).map(move |at| (place_of[matrix.rows[at]], place_of[column], at)))
    };
    let mut below = vec![Vec::new(); matrix.size()];
    entries()
        .filter(|(row, column, _)| row != column)
        .for_each(|(row, column, _)| below[row.min(column)].push(row.max(column)));
    let mut places = Vec::new();
    for column in 0..matrix.size() {
        let mut rows = std::mem::take(&mut below[column]);
        rows.sort_unstable();
        rows.dedup();
        if let Some((&parent, others)) = rows.split_first() {
            below[parent].extend(others);
        }
        places.extend(rows.into_iter().map(|row| (column, row)));
    }
    let mut permuted = BlockMatrix::zeros(matrix.size(), places);
    for (row, column, at) in entries() {
        *permuted.block_mut(row.max(column), row.min(column)) =
            if row >= column { matrix.blocks[at] } else { matrix.blocks[at].transpose() };
    }
    permuted
}

/// For each pair of a column's entries below the diagonal, first ≤ second, calls `visit` with the block that joins them.
fn for_each_pair<const B: usize>(
    matrix: &mut BlockMatrix<B>,
    column: usize,
    mut visit: impl FnMut(usize, usize, &mut SMatrix<f64, B, B>),
) {
    let rows = &matrix.rows[matrix.starts[column] + 1..matrix.starts[column + 1]];
    for (first, &other_column) in rows.iter().enumerate() {
        let mut at = matrix.starts[other_column];
        for (second, &row) in rows.iter().enumerate().skip(first) {
            while matrix.rows[at] < row {
                at += 1;
            }
            visit(first, second, &mut matrix.blocks[at]);
        }
    }
}

/// `L D Lᵀ` in place, with the inverse of D on the diagonal.
fn factorise<const B: usize>(matrix: &mut BlockMatrix<B>) -> Option<()> {
    let given = matrix.diagonal();
    for column in 0..matrix.size() {
        let entries = matrix.column(column);
        let pivot = matrix.blocks[entries.start].cholesky()?;
        // What is left of an undetermined unknown's Hessian is only rounding.
        (0..B).all(|axis| pivot.l_dirty()[(axis, axis)].powi(2) > 1e-13 * given[column * B + axis]).then_some(())?;
        let (inverse, before) = (pivot.inverse(), matrix.blocks[entries.start + 1..entries.end].to_vec());
        let lower: Vec<_> = before.iter().map(|block| block * inverse).collect();
        for_each_pair(matrix, column, |first, second, block| *block -= lower[second] * before[first].transpose());
        matrix.blocks[entries.start] = inverse;
        matrix.blocks[entries.start + 1..entries.end].copy_from_slice(&lower);
    }
    Some(())
}

fn invert<const B: usize>(matrix: &mut BlockMatrix<B>) {
    for column in (0..matrix.size()).rev() {
        let entries = matrix.column(column);
        let lower = matrix.blocks[entries.start + 1..entries.end].to_vec();
        let mut inverse = vec![SMatrix::<f64, B, B>::zeros(); lower.len()];
        for_each_pair(matrix, column, |first, second, block| {
            inverse[second] -= *block * lower[first];
            if first != second {
                inverse[first] -= block.transpose() * lower[second];
            }
        });
        lower
            .iter()
            .zip(&inverse)
            .for_each(|(lower, inverse)| matrix.blocks[entries.start] -= lower.transpose() * inverse);
        matrix.blocks[entries.start + 1..entries.end].copy_from_slice(&inverse);
    }
}
