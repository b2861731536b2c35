//! A sparse symmetric matrix of square blocks.

use std::ops::Range;

use nalgebra::{SMatrix, SVector};

/// The lower triangle, column by column, each column starting with its diagonal block.
#[derive(Debug, Clone)]
pub struct BlockMatrix<const B: usize> {
    pub starts: Vec<usize>,
    pub rows: Vec<usize>,
    pub blocks: Vec<SMatrix<f64, B, B>>,
}

impl<const B: usize> BlockMatrix<B> {
    /// Zeros on the diagonal and at each `(column, row)`, where the row is the greater.
    pub fn zeros(size: usize, mut places: Vec<(usize, usize)>) -> Self {
        places.extend((0..size).map(|block| (block, block)));
        places.sort_unstable();
        places.dedup();
        let starts = (0..=size).map(|column| places.partition_point(|place| place.0 < column)).collect();
        Self {
            starts,
            rows: places.iter().map(|place| place.1).collect(),
            blocks: vec![SMatrix::zeros(); places.len()],
        }
    }

    /// Blocks along a side.
    pub fn size(&self) -> usize {
        self.starts.len() - 1
    }

    /// The indices, into `rows` and `blocks`, of a column's entries.
    pub fn column(&self, column: usize) -> Range<usize> {
        self.starts[column]..self.starts[column + 1]
    }

    /// The block at a place that the matrix was made with.
    pub fn block_mut(&mut self, row: usize, column: usize) -> &mut SMatrix<f64, B, B> {
        let offset = self.rows[self.column(column)].partition_point(|&stored| stored < row);
        debug_assert_eq!(self.rows[self.starts[column] + offset], row);
        &mut self.blocks[self.starts[column] + offset]
    }

    pub fn times(&self, vector: &[SVector<f64, B>]) -> Vec<SVector<f64, B>> {
        let mut product = vec![SVector::zeros(); self.size()];
        for column in 0..self.size() {
            for (&row, block) in self.rows[self.column(column)].iter().zip(&self.blocks[self.column(column)]) {
                product[row] += block * vector[column];
                if row != column {
                    product[column] += block.tr_mul(&vector[row]);
                }
            }
        }
        product
    }

    pub fn diagonal(&self) -> Vec<f64> {
        (0..self.size() * B).map(|at| self.blocks[self.starts[at / B]][(at % B, at % B)]).collect()
    }

    pub fn set_diagonal(&mut self, diagonal: impl Iterator<Item = f64>) {
        for (at, value) in diagonal.enumerate() {
            self.blocks[self.starts[at / B]][(at % B, at % B)] = value;
        }
    }
}
