//! Sparse nonlinear least squares, and pose graphs on top of it.

mod block_matrix;
mod cholesky;
pub mod least_squares;
mod loss;
pub mod pose_graph;
pub mod residual_spread;

pub use loss::Loss;
