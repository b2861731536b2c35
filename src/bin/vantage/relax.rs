//! `vantage relax`

use std::io::{self, Write};
use std::path::PathBuf;

use clap::ValueEnum;
use serde_json::json;
use vantage::internal::g2o;
use vantage::internal::output::Outputs;
use vantage::{PoseGraph, Relaxation, Solver};

use crate::context::{Answer, Context, Outcome, about, counted, keep_inputs, usage};

/// The most rejected edges that are named in the text; all are in the output file and in the JSON.
const NAMED_EDGES: usize = 10;

/// Optimise a pose graph
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  vantage relax drive.g2o --robust -o solved.g2o")]
pub struct Args {
    /// A g2o or TORO file, in the plane or in space
    graph: PathBuf,
    /// File to write
    #[arg(long, short, value_name = "FILE.g2o")]
    output: PathBuf,
    /// Reject false loop closures
    #[arg(long)]
    robust: bool,
    /// How each step is solved [default: cholesky]
    #[arg(long)]
    solver: Option<SolverFlag>,
    /// Also write each vertex's covariance
    #[arg(long, value_name = "FILE.csv")]
    covariances: Option<PathBuf>,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub enum SolverFlag {
    /// Sparse Cholesky: the faster
    Cholesky,
    /// Frese's Multi-Level Relaxation, as in the thesis
    Mlr,
}

impl From<SolverFlag> for Solver {
    fn from(flag: SolverFlag) -> Self {
        match flag {
            SolverFlag::Cholesky => Self::Cholesky,
            SolverFlag::Mlr => Self::MultiLevel,
        }
    }
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    if args.output.extension().is_some_and(|extension| ["gz", "toro", "graph"].iter().any(|other| extension == *other))
    {
        return Err(usage("the output is plain g2o text; end its name in .g2o"));
    }
    args.covariances.iter().try_for_each(|path| keep_inputs(&[&args.graph], path))?;
    let mut options = context.settings.relax.clone();
    options.robust |= args.robust;
    (options.solver, options.covariances) =
        (args.solver.map_or(options.solver, Solver::from), args.covariances.is_some());
    let spinner = context.spinner("relaxing");
    let mut graph = PoseGraph::open(&args.graph)?;
    let result = graph.relax(&options).map_err(|error| about(&args.graph, error))?;
    let mut outputs = Outputs::default();
    outputs.write(&args.output, |out| g2o::write(out, &graph))?;
    if let Some(path) = &args.covariances {
        outputs.write(path, |out| write_covariances(out, &result, graph.is_planar()))?;
    }
    outputs.commit()?;
    spinner.finish_and_clear();
    if result.parts > 1 {
        context.warn(format!("the graph is in {} separate parts, and nothing relates their frames", result.parts));
    }
    let (vertices, edges) = (graph.ids().len(), graph.edge_count());
    if !result.converged {
        context.warn("the objective was still falling when the solver stopped; relax the output again");
    }
    let freedom =
        (edges - result.rejected.len() + result.parts).saturating_sub(vertices) * if graph.is_planar() { 3 } else { 6 };
    if result.chi_squared > 5.0 * freedom as f64 + 50.0 {
        let cause =
            if options.robust { "some false loops may remain" } else { "if some loops may be false, try --robust" };
        context.warn(format!("chi-squared is far above its {freedom} degrees of freedom, so the edges disagree more than they claim to; {cause}"));
    }
    let before = result.chi_squared_before.map_or(String::new(), |before| format!(" from {before:.6e}"));
    let mut text = format!(
        "Relaxed {} and {}, taking chi-squared{before} to {:.6e}: {}",
        counted(vertices, "pose"),
        counted(edges, "edge"),
        result.chi_squared,
        args.output.display()
    );
    if options.robust {
        let named: String = result.rejected.iter().take(NAMED_EDGES).map(|(a, b)| format!(" {a}-{b}")).collect();
        let rest =
            if result.rejected.len() > NAMED_EDGES { " and more, all marked `# rejected` in the output" } else { "" };
        text += &format!(
            "\nRejected {}{}{named}{rest}",
            counted(result.rejected.len(), "edge"),
            if named.is_empty() { "" } else { ":" }
        );
    }
    let json = json!({
        "vertices": vertices,
        "edges": edges,
        "parts": result.parts,
        "chi_squared_before": result.chi_squared_before,
        "chi_squared": result.chi_squared,
    "converged": result.converged,
        "rejected": result.rejected,
    });
    Ok(Answer { text, json })
}

/// The upper triangle of each, row by row.
fn write_covariances(out: &mut dyn Write, result: &Relaxation, is_planar: bool) -> io::Result<()> {
    let axes: &[&str] = if is_planar { &["x", "y", "yaw"] } else { &["x", "y", "z", "rx", "ry", "rz"] };
    let upper = || (0..axes.len()).flat_map(|row| (row..axes.len()).map(move |column| (row, column)));
    writeln!(out, "id{}", upper().map(|(row, column)| format!(",{}_{}", axes[row], axes[column])).collect::<String>())?;
    result.covariances.iter().try_for_each(|(id, covariance)| {
        writeln!(out, "{id}{}", upper().map(|at| format!(",{:e}", covariance[at])).collect::<String>())
    })
}
