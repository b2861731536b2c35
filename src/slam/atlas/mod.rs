//! Atlas (Bosse 2004): a graph of small maps, each in its own frame, at a bounded cost for each step.
//!
//! [`Mapper`](crate::Mapper) runs it with Vantage's own modules. This module is for writing another: implement
//! [`Module`], test it with [`check_module`], and give it to [`Mapper::with_module`](crate::Mapper::with_module)
//! for a [`Map`](crate::Map), or to an [`Atlas`] for the bare graph.

mod conformance;
mod diagnostics;
mod edges;
mod engine;
mod framework;
mod hypotheses;
mod loops;
mod mapping;
mod module;
pub(crate) mod modules;
mod refine;
pub(crate) mod slam;

pub use conformance::check_module;
pub use edges::{Edge, EdgeKind};
pub use framework::{Alignment, Atlas};
pub use hypotheses::Standing;
pub use module::{Contents, Fit, MapMatch, Module, Motion};

pub use crate::geometry::uncertain::Uncertain;
