//! What will and will not work on each port's driver.

use crate::cli::{Failure, print};
use crate::formats::config::ModuleHooks;
use crate::model::{Attachment, Network, Port};
use crate::switch::linux::inspect;

pub fn describe(network: &Network, ports: &[Port], hooks: Option<&ModuleHooks>) -> Result<(), Failure> {
    for port in ports {
        let (name, is_link) = (&port.name, port.attachment != Attachment::Edge);
        let mut profile = network.profile(port.profile).clone();
        if port.bundle.is_some() {
            // A member is never slowed.
            profile.states.drain(..profile.states.len().saturating_sub(1));
        }
        let found = match inspect::abilities(name, &profile, is_link || port.bundle.is_some(), hooks) {
            Ok(Some(found)) => found,
            Ok(None) => continue,
            Err(error) => {
                print(format_args!("\n{name}: no change will work: {error}\n"))?;
                continue;
            }
        };
        print(format_args!("\n{name}: {}\n", found.driver))?;
        if !is_link && !port.allow_outage {
            print("  is only watched: it is an edge port without allow_outage\n")?;
        }
        for (label, lines) in [("will work", found.works), ("will not work", found.fails), ("note", found.notes)] {
            lines.iter().try_for_each(|line| print(format_args!("  {label}: {line}\n")))?;
        }
    }
    Ok(())
}
