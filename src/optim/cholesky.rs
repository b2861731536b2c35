//! Sparse Cholesky factorisation of a block matrix, through `faer`.
//!
//! It runs on one thread, so that sums are taken in one order and results do not depend on the thread count.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::perm::PermRef;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, LltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::linalg::{SupernodalThreshold, amd};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};

use super::block_matrix::BlockMatrix;

/// The analysis of one sparsity pattern, and the factor of the last matrix that had it.
pub struct Cholesky {
    pattern: SymbolicSparseColMat<usize>,
    symbolic: SymbolicCholesky<usize>,
    entries: Vec<f64>,
    factor: Vec<f64>,
    scratch: MemBuffer,
}

impl Cholesky {
    /// None if the factor would not fit in memory.
    pub fn analyse<const B: usize>(matrix: &BlockMatrix<B>) -> Option<Self> {
        let (size, mut starts, mut rows) = (matrix.size() * B, vec![0], Vec::with_capacity(matrix.rows.len() * B * B));
        for column in 0..size {
            rows.extend(
                matrix.rows[matrix.column(column / B)].iter().flat_map(|row| row * B..(row + 1) * B).skip(column % B),
            );
            starts.push(rows.len());
        }
        let pattern = SymbolicSparseColMat::new_checked(size, size, starts, None, rows);
        let [forward, inverse] = block_order(matrix)?
            .map(|order| order.iter().flat_map(|block| block * B..(block + 1) * B).collect::<Vec<_>>());
        let ordering = SymmetricOrdering::Custom(PermRef::new_checked(&forward, &inverse, size));
        // Blocks repay dense kernels at less fill than faer expects, and large ones always do.
        let threshold = if B > 3 { SupernodalThreshold::FORCE_SUPERNODAL } else { SupernodalThreshold(0.3) };
        let settings = CholeskySymbolicParams { supernodal_flop_ratio_threshold: threshold, ..Default::default() };
        let symbolic = factorize_symbolic_cholesky(pattern.as_ref(), Side::Lower, ordering, settings).ok()?;
        let needs = symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default());
        let scratch = MemBuffer::try_new(needs.or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq))).ok()?;
        let mut factor = Vec::new();
        factor.try_reserve_exact(symbolic.len_val()).ok()?;
        factor.resize(symbolic.len_val(), 0.0);
        Some(Self { pattern, symbolic, entries: Vec::new(), factor, scratch })
    }

    /// False if the matrix is not positive definite.
    pub fn factorise<const B: usize>(&mut self, matrix: &BlockMatrix<B>) -> bool {
        self.entries.clear();
        for column in 0..matrix.size() * B {
            for (nth, block) in matrix.blocks[matrix.column(column / B)].iter().enumerate() {
                self.entries.extend_from_slice(&block.data.0[column % B][if nth == 0 { column % B } else { 0 }..]);
            }
        }
        let (lower, stack) =
            (SparseColMatRef::new(self.pattern.as_ref(), &self.entries), MemStack::new(&mut self.scratch));
        self.symbolic
            .factorize_numeric_llt(
                &mut self.factor,
                lower,
                Side::Lower,
                Default::default(),
                Par::Seq,
                stack,
                Default::default(),
            )
            .is_ok()
    }

    /// Replaces a right-hand side by the solution.
    pub fn solve(&mut self, vector: &mut [f64]) {
        let (length, stack) = (vector.len(), MemStack::new(&mut self.scratch));
        let vector = MatMut::from_column_major_slice_mut(vector, length, 1);
        LltRef::new(&self.symbolic, &self.factor).solve_in_place_with_conj(Conj::No, vector, Par::Seq, stack);
    }
}

/// A fill-reducing order and its inverse. Ordering blocks, not numbers, is quicker and keeps each block whole.
pub fn block_order<const B: usize>(matrix: &BlockMatrix<B>) -> Option<[Vec<usize>; 2]> {
    let size = matrix.size();
    let pattern = SymbolicSparseColMatRef::new_checked(size, size, &matrix.starts, None, &matrix.rows);
    let mut scratch = MemBuffer::try_new(amd::order_scratch::<usize>(size, matrix.rows.len())).ok()?;
    let (mut forward, mut inverse) = (vec![0; size], vec![0; size]);
    amd::order(&mut forward, &mut inverse, pattern, Default::default(), MemStack::new(&mut scratch)).ok()?;
    Some([forward, inverse])
}
