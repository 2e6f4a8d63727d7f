//! `lowtide import`, and how it and `merge` hand over the network that they made.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use super::policy::PolicyArgs;
use super::{Failure, print};
use crate::formats::import::{self, Format, Options};
use crate::formats::network::{Annotated, builtin_profiles};
use crate::formats::{self, limits};

/// Make a network file from containerlab, GraphML, GML, DOT, SONiC, SNDlib, REPETITA, NetBox or a CSV of cables
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  lowtide import lab.clab.yml --output network.yaml
  lowtide import Geant2012.graphml --profile wedge
  lowtide import Abilene.graph --demands Abilene.0000.demands")]
pub struct Args {
    /// The topology
    file: PathBuf,
    /// Its format [default: told from its content]
    #[arg(long, value_name = "FORMAT")]
    from: Option<Format>,
    /// A REPETITA .demands or an SNDlib demand matrix for it
    #[arg(long, value_name = "FILE")]
    demands: Option<PathBuf>,
    /// Give every link this built-in profile [default: a guess from its speed]
    #[arg(long, value_name = "NAME", value_parser = builtin_names())]
    profile: Option<String>,
    /// What the file's bare numbers count, such as Mbps [default: as is usual for the format]
    #[arg(long, value_name = "RATE", value_parser = formats::parse_unit)]
    unit: Option<f64>,
    #[command(flatten)]
    policy: PolicyArgs,
    /// Write the network to this new file, not to stdout
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Write the demands to this new CSV, not into the network file
    #[arg(long, value_name = "FILE")]
    demands_output: Option<PathBuf>,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let profile = args.profile.and_then(|name| formats::builtin_profile(&name).cloned());
    let options = Options { format: args.from, demands: args.demands, profile, unit: args.unit };
    refuse_existing(args.output.iter().chain(&args.demands_output))?;
    let mut imported = import::import(&args.file, &options).map_err(Failure::input)?;
    args.policy.apply(&mut imported.network.policy)?;
    let demands = imported.network.demands.len();
    if let Some(path) = &args.demands_output {
        create(path, |file| formats::write_demands(&imported.network, file))?;
        imported.network.demands.clear();
    } else if demands > limits::INLINE_DEMANDS {
        return Err(Failure::input(format!(
            "{demands} demands are more than the {} that fit in a network file\n\
             help: write them to a CSV with --demands-output",
            limits::INLINE_DEMANDS
        )));
    }
    deliver(&imported, args.output.as_deref(), "note")
}

/// Writes a network file once it is sure to load. Its notes go to stderr too, each after `label`.
pub(super) fn deliver(made: &Annotated, output: Option<&Path>, label: &str) -> Result<(), Failure> {
    let text = made.to_string();
    formats::parse_network(Path::new("(the result)"), &text).map_err(Failure::input)?;
    match output {
        Some(path) => create(path, |file| file.write_all(text.as_bytes()))?,
        None => print(text)?,
    }
    made.notes.iter().for_each(|note| tell(&format!("{label}: {note}")));
    let (name, contents) = (&made.network.name, super::words::contents(&made.network));
    tell(&output.map_or(format!("{name}: {contents}"), |path| format!("wrote {}: {contents}", path.display())));
    Ok(())
}

pub(super) fn refuse_existing<'a>(paths: impl IntoIterator<Item = &'a PathBuf>) -> Result<(), Failure> {
    match paths.into_iter().find(|path| path.symlink_metadata().is_ok()) {
        Some(path) => Err(Failure::input(format!(
            "{} exists, and lowtide overwrites nothing\nhelp: move it away, or name another place",
            path.display()
        ))),
        None => Ok(()),
    }
}

/// Writes a new file, and leaves none if that fails.
pub(super) fn create(path: &Path, fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> Result<(), Failure> {
    let failed = |error| Failure::runtime(format!("cannot write {}: {error}", path.display()));
    let mut file = BufWriter::new(File::create_new(path).map_err(failed)?);
    fill(&mut file).and_then(|()| file.flush()).map_err(|error| {
        let _ = std::fs::remove_file(path);
        failed(error)
    })
}

/// A line on stderr. Losing it is no reason to fail.
pub(super) fn tell(line: &str) {
    let _ = writeln!(io::stderr(), "{line}");
}

fn builtin_names() -> clap::builder::PossibleValuesParser {
    clap::builder::PossibleValuesParser::new(builtin_profiles().iter().map(|profile| profile.name.as_str()))
}
