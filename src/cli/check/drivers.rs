//! What will and will not work on each port's driver.

use crate::cli::{Failure, print};
use crate::formats::config::ModuleHooks;
use crate::model::{Attachment, Network, Port};
use crate::switch::linux::inspect;

pub fn describe(network: &Network, ports: &[Port], hooks: Option<&ModuleHooks>) -> Result<(), Failure> {
    for port in ports {
        let (name, is_link) = (&port.name, port.attachment != Attachment::Edge);
        let found = match inspect::abilities(name, network.profile(port.profile), is_link, hooks) {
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
