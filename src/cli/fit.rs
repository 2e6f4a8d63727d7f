//! `lowtide fit`: the first step of the paper's algorithm, on its own.

use std::path::PathBuf;

use super::{Failure, Format, print};
use crate::formats;
use crate::model::BitRate;
use crate::solve::Fit;

/// Fit the paper's power law to a profile
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  lowtide fit campus.yaml --profile wedge --unit 1G
  lowtide fit campus.yaml --profile copper --unit 1M --format json

The fit is watts = mu * load^beta, for a whole link (two ports), with the load counted in units.")]
pub struct Args {
    /// The network file
    network: PathBuf,
    /// One of the file's profiles, or a built-in one
    #[arg(long, value_name = "NAME")]
    profile: String,
    /// The unit of load, such as 1G; the paper takes the smallest demand
    #[arg(long, value_name = "RATE", value_parser = formats::parse_rate)]
    unit: BitRate,
    /// How to print the fit
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let network = formats::load_network(&args.network).map_err(Failure::input)?;
    let (name, unit) = (&args.profile, args.unit);
    let own = network.profiles.iter().find(|profile| profile.name == *name).cloned();
    let profile = own.or_else(|| formats::builtin_profile(name).cloned()).ok_or_else(|| {
        let names: Vec<_> = network.profiles.iter().map(|profile| profile.name.as_str()).collect();
        let help =
            formats::suggest(name, names.iter().copied()).unwrap_or_else(|| format!("it has: {}", names.join(", ")));
        Failure::input(format!("{} has no profile \"{name}\"\nhelp: {help}", args.network.display()))
    })?;
    let fit =
        Fit::new(&profile, unit).map_err(|error| Failure::input(format!("cannot fit the profile {name}: {error}")))?;
    let Fit { mu, beta, sigma, gap, crosses_every_step } = fit;
    match args.format {
        Format::Json => print(format_args!(
            "{}\n",
            serde_json::json!({
                "version": 1,
                "mu": mu,
                "beta": beta,
                "sigma": sigma,
                "gap": gap,
                "crosses_every_step": crosses_every_step,
                "guarantee_applies": fit.objection().is_none(),
            })
        )),
        Format::Table => print(format_args!(
            "profile    {name}, for a whole link: modelled watts = mu * (load / {unit})^beta\n\
             mu         {mu:.6}\n\
             beta       {beta:.6}\n\
             sigma      {sigma:.6}  the greatest ratio between neighbouring states\n\
             gap        {gap:.6}  the greatest factor between the fit and the steps\n\
             guarantee  {}\n",
            fit.objection().map_or("applies".into(), |why| format!("void: {why}"))
        )),
    }
}
