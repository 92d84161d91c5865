//! The commands and their options.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand};

const OVERVIEW: &str = "\
Example:
  l2o train quadcopter.l2o -o quadcopter.safetensors
  l2o solve quadcopter.safetensors --samples 1000

Exit status: 0 on success, 1 if some instance has no answer, 2 for a bad model, file or option.";

/// Write a convex problem once, then learn a fast solver for its instances.
#[derive(Parser)]
#[command(name = "l2o", version, after_help = OVERVIEW)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Check a model, and show what it compiles to and how its files are read
    #[command(after_help = "Example:\n  l2o check masses.l2o --set T=20")]
    Check(Check),
    /// Solve the default instance, or those from --data or --samples
    #[command(after_help = "Example:\n  l2o solve masses.l2o --samples 1000 -o answers.csv")]
    Solve(Solve),
    /// Draw instances from the model's distributions
    #[command(after_help = "Example:\n  l2o sample masses.l2o --samples 100 -o instances.csv")]
    Sample(Sample),
    /// Learn a faster solver from sample instances, or go on training one
    #[command(after_help = "Example:\n  l2o train masses.l2o --tol 1e-3 -o masses.safetensors")]
    Train(Train),
    /// Compare trained, untrained, nearest neighbour and Clarabel on fresh instances
    #[command(after_help = "Example:\n  l2o eval masses.safetensors --tol 1e-3 --report masses.html")]
    Eval(Eval),
    /// Differentiate a scalar expression of the solution by every parameter
    #[command(after_help = "Example:\n  l2o grad quadcopter.l2o --samples 1 --of \"sum(u[0])\"")]
    Grad(Grad),
    /// Say how long a solve takes, how wrong it can be, and whether it can be infeasible
    #[command(after_help = "Example:\n  l2o certify cart.l2o --tol 1e-3 --of \"u[0]\" --region")]
    Certify(Certify),
    /// List the functions that a model can use
    #[command(after_help = "Example:\n  l2o functions | grep norm")]
    Functions {
        /// Print one JSON object a function
        #[arg(long)]
        json: bool,
    },
    /// Print a script that completes commands and options in a shell
    #[command(after_help = "Example:\n  l2o completions bash > ~/.local/share/bash-completion/completions/l2o")]
    Completions {
        /// The shell that will read the script
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub struct Subject {
    /// A .l2o file or a trained solver
    pub model: PathBuf,
    /// Set a constant or parameter to a number, a JSON array, a file or a call of `load`
    #[arg(long, value_name = "NAME=VALUE")]
    pub set: Vec<String>,
    /// Print one JSON object a line, and nothing else
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Instances {
    /// Instances from a CSV, JSON, JSON Lines or .npz file
    #[arg(long, value_name = "FILE", conflicts_with = "samples")]
    pub data: Option<PathBuf>,
    /// Draw this many instances from the model's distributions
    #[arg(long, value_name = "N", value_parser = at_least_one)]
    pub samples: Option<usize>,
    /// The seed of all that is random
    #[arg(long, value_name = "S", default_value_t = 0)]
    pub seed: u64,
}

#[derive(Args)]
pub struct Accuracy {
    /// The tolerance on residuals and gap
    #[arg(long, value_name = "E", default_value = "1e-6", allow_negative_numbers = true)]
    pub tol: f64,
    /// admm, dr, prox_gradient, descent, active_set, newton or clarabel; a named method never hands over
    // The last one counts, so that a certificate's `covers` can be added to a command that names the method already.
    #[arg(long, value_name = "NAME", overrides_with = "method")]
    pub method: Option<String>,
}

#[derive(Args)]
pub struct Check {
    #[command(flatten)]
    pub subject: Subject,
    /// Also check a file of instances, and show how it is read
    #[arg(long, value_name = "FILE")]
    pub data: Option<PathBuf>,
    #[command(flatten)]
    pub accuracy: Accuracy,
}

#[derive(Args)]
pub struct Solve {
    #[command(flatten)]
    pub subject: Subject,
    #[command(flatten)]
    pub instances: Instances,
    #[command(flatten)]
    pub accuracy: Accuracy,
    /// Stop after this many steps, or sooner with an answer
    #[arg(long, value_name = "K")]
    pub steps: Option<usize>,
    /// Take all of those steps or the trained ones, as a worst-case bound assumes
    #[arg(long)]
    pub all_steps: bool,
    /// Return what the trained part gives, without running on to the tolerance
    #[arg(long, conflicts_with = "steps")]
    pub learned_only: bool,
    /// Stop each instance after this long
    #[arg(long, value_name = "SECONDS", value_parser = duration, allow_negative_numbers = true)]
    pub time_limit: Option<Duration>,
    /// One thread, one instance after another, as a control loop would
    #[arg(long)]
    pub one_by_one: bool,
    /// For descent: start a variable at a number, a JSON array or a file
    #[arg(long, value_name = "NAME=VALUE")]
    pub start: Vec<String>,
    /// Start each instance from the one before
    #[arg(long)]
    pub warm: bool,
    /// Name only constraints that a conflict needs, which may take many solves
    #[arg(long)]
    pub shortest_conflict: bool,
    /// Prove how far each entry can be from the solution's, where the objective is strongly convex
    #[arg(long)]
    pub error_bound: bool,
    /// Write the results as CSV, JSON Lines or .npz, by extension
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
}

#[derive(Args)]
pub struct Sample {
    #[command(flatten)]
    pub subject: Subject,
    /// How many instances to draw
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = at_least_one)]
    pub samples: usize,
    /// The seed of the draws
    #[arg(long, value_name = "S", default_value_t = 0)]
    pub seed: u64,
    /// Write them as CSV, JSON Lines or .npz, by extension, instead of printing them
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
}

#[derive(Args)]
pub struct Train {
    #[command(flatten)]
    pub subject: Subject,
    /// Where the trained solver goes
    #[arg(short, long, value_name = "FILE")]
    pub output: PathBuf,
    #[command(flatten)]
    pub instances: Instances,
    #[command(flatten)]
    pub accuracy: Accuracy,
    /// Passes over the training instances in each stage [default: by counted work]
    #[arg(long, value_name = "N")]
    pub epochs: Option<usize>,
    /// The networks' learning rate [default: 2e-3; 3e-3 for descent, 1e-2 for an envelope]
    #[arg(long, value_name = "R", allow_negative_numbers = true)]
    pub rate: Option<f64>,
    /// Instances in one update
    #[arg(long, value_name = "N")]
    pub batch: Option<usize>,
    /// What to make small: steps, residual, distance or regression
    #[arg(long, value_name = "NAME")]
    pub loss: Option<String>,
}

#[derive(Args)]
pub struct Eval {
    #[command(flatten)]
    pub subject: Subject,
    #[command(flatten)]
    pub instances: Instances,
    #[command(flatten)]
    pub accuracy: Accuracy,
    /// Also write charts and the certificate as one HTML page
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
}

#[derive(Args)]
pub struct Grad {
    #[command(flatten)]
    pub subject: Subject,
    /// A scalar expression of the model's names, its labels (for their duals) and `objective`
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    pub of: String,
    #[command(flatten)]
    pub instances: Instances,
    #[command(flatten)]
    pub accuracy: Accuracy,
    /// Differentiate this many steps, not the exact solution
    #[arg(long, value_name = "K")]
    pub steps: Option<usize>,
    /// Differentiate the trained steps
    #[arg(long, conflicts_with = "steps")]
    pub learned_only: bool,
    /// Write the gradients as CSV, JSON Lines or .npz, by extension
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
}

#[derive(Args)]
pub struct Certify {
    #[command(flatten)]
    pub subject: Subject,
    #[command(flatten)]
    pub instances: Instances,
    #[command(flatten)]
    pub accuracy: Accuracy,
    /// Bound the error of this expression of the model's names, and the constraints' violation
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    pub of: Option<String>,
    /// Prove bounds for every instance in a box of parameters
    #[arg(long)]
    pub region: bool,
    /// The box's ends for a parameter or an entry, as numbers or JSON arrays [default: its uniform draw's, else its value]
    #[arg(long, value_name = "NAME=LOW:HIGH")]
    pub range: Vec<String>,
    /// The time for the box
    #[arg(long, value_name = "SECONDS", default_value = "60", requires = "region", value_parser = duration, allow_negative_numbers = true)]
    pub budget: Duration,
    /// Find a number of steps for which the worst-case bound is at most this
    #[arg(long = "accuracy", value_name = "A", allow_negative_numbers = true)]
    pub goal: Option<f64>,
    /// Also write the certificate, with a picture of the box's regions, as one HTML page
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    /// The steps to certify [default: the trained or written ones, else 10]
    #[arg(long, value_name = "K")]
    pub steps: Option<usize>,
    /// The class: smooth, quadratic, convex or strongly_convex [default: the tightest that is proven]
    #[arg(long, value_name = "NAME")]
    pub class: Option<String>,
    /// The chance that each group of statistical statements holds
    #[arg(long, value_name = "P", default_value_t = 0.9999)]
    pub confidence: f64,
    /// The share of instances that the statistical bounds are for
    #[arg(long, value_name = "P", default_value_t = 0.95)]
    pub share: f64,
    /// A factor by which each step is known to cut the distance to a solution
    #[arg(long, value_name = "BETA")]
    pub contraction: Option<f64>,
    /// A distance from the start to a solution that is never exceeded [default: the largest seen]
    #[arg(long, value_name = "B")]
    pub radius: Option<f64>,
    /// Save the proof of the worst-case bound
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Check a saved proof against this solver, in exact arithmetic
    #[arg(long, value_name = "FILE", conflicts_with_all = ["steps", "class", "data", "samples", "of", "region", "range", "goal"])]
    pub proof: Option<PathBuf>,
}

fn at_least_one(text: &str) -> Result<usize, &'static str> {
    text.parse().ok().filter(|&count| count > 0).ok_or("give a whole number, at least 1")
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    let seconds =
        text.parse().ok().filter(|&seconds: &f64| seconds > 0.0).ok_or("give a positive number of seconds")?;
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}
