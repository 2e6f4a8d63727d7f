//! The flags that override a network's policy, which `plan`, `replay` and `import` share.

use clap::ValueEnum;
use clap::builder::PossibleValue;

use super::Failure;
use crate::model::{Forwarding, Policy, Survive};

#[derive(Clone, Copy, Debug, clap::Args)]
pub struct PolicyArgs {
    /// Who routes, in place of the policy's `forwarding`
    #[arg(long, value_enum, value_name = "WAY")]
    forwarding: Option<Forwarding>,
    /// The failures to leave room for, in place of the policy's `survive`
    #[arg(long, value_enum, value_name = "FAILURE")]
    survive: Option<Survive>,
    /// How many hops longer a path may get, in place of the policy's `max_extra_hops`
    #[arg(long, value_name = "N")]
    max_extra_hops: Option<u32>,
}

impl PolicyArgs {
    /// Changes only what was given. Room for a cut is never dropped unasked.
    pub fn apply(self, policy: &mut Policy) -> Result<(), Failure> {
        policy.forwarding = self.forwarding.unwrap_or(policy.forwarding);
        policy.survive = self.survive.unwrap_or(policy.survive);
        policy.max_extra_hops = self.max_extra_hops.or(policy.max_extra_hops);
        if policy.survive == Survive::None || policy.forwarding == Forwarding::Native {
            return Ok(());
        }
        let (survive, forwarding) = (policy.survive.name(), policy.forwarding.name());
        Err(Failure::input(match self.survive {
            Some(_) => {
                format!("--survive {survive} needs native forwarding, not {forwarding}\nhelp: pass --forwarding native")
            }
            None => format!(
                "the policy's `survive: {survive}` needs native forwarding, not {forwarding}\nhelp: pass --survive none as well"
            ),
        }))
    }
}

impl ValueEnum for Forwarding {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::Native, Self::PerDestination, Self::PerPair]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(self.name()).help(match self {
            Self::Native => "The routing daemon alone; lowtide picks the links that it may use, and their rates",
            Self::PerDestination => "lowtide's routes, with one next hop for each node and destination",
            Self::PerPair => "lowtide's routes, with a free path for each pair of nodes",
        }))
    }
}

impl ValueEnum for Survive {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::None, Self::SingleCut]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(self.name()).help(match self {
            Self::None => "Leave no room for a failure",
            Self::SingleCut => "The loss of any one link overloads nothing that full power would not; needs native",
        }))
    }
}
