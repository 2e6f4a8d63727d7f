//! Keeps the status supplied with the box's metered power. Each reading has a thread, and nothing else waits for it.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::time::Duration;

use super::RoleContext;
use crate::daemon::on_thread;
use crate::daemon::status::{Metered, Supply};
use crate::formats::config::Backend;
use crate::switch::linux::hwmon::Supplies;

/// Between readings, and how long one may take before the last one is withdrawn.
const PERIOD: Duration = Duration::from_secs(5);

pub async fn meter(context: RoleContext) -> Infallible {
    let mut supplies = Supplies::default();
    loop {
        let loaded = context.loaded();
        if let Some(node) = loaded.config.node.filter(|_| loaded.config.backend == Backend::Linux) {
            let node = loaded.config.network.node(node).name.clone();
            let mut reading = std::pin::pin!(on_thread("hwmon", move || {
                (supplies.read(&loaded.config.hwmon, loaded.config.supplies.as_deref()), supplies)
            }));
            let read = tokio::select! {
                read = &mut reading => read,
                () = tokio::time::sleep(PERIOD) => {
                    tracing::warn!("a power sensor has not answered for {PERIOD:?}");
                    context.shared_status.update(|status| status.metered.iter_mut().for_each(withdraw));
                    reading.await
                }
            };
            let (watts, known) = read.unwrap_or_default();
            supplies = known;
            context.shared_status.update(|status| status.metered = metered(node, watts));
        }
        tokio::time::sleep(PERIOD).await;
    }
}

fn metered(node: String, watts: BTreeMap<String, Option<f64>>) -> Option<Metered> {
    let input_watts = watts.values().copied().sum();
    let supplies: Vec<_> = watts.into_iter().map(|(name, input_watts)| Supply { name, input_watts }).collect();
    (!supplies.is_empty()).then_some(Metered { node, input_watts, supplies })
}

fn withdraw(metered: &mut Metered) {
    metered.input_watts = None;
    metered.supplies.iter_mut().for_each(|supply| supply.input_watts = None);
}
