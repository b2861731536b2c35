//! Sparse nonlinear least squares, and pose graphs on top of it.

mod block_matrix;
mod cholesky;
pub mod edges;
pub mod kalman;
pub mod least_squares;
mod loss;
pub mod marginals;
pub mod multilevel;
pub mod relax;
pub mod residual_spread;

pub use least_squares::Solver;
pub use loss::Loss;
