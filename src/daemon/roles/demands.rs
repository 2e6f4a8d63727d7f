//! Polls the demand file, and keeps the last good matrix for whichever controller runs here.

use std::convert::Infallible;
use std::time::Duration;

use tokio::sync::watch;
use tracing::{debug, info, warn};

use super::RoleContext;
use crate::controller::ControllerEvent;
use crate::daemon::Task;
use crate::daemon::demand_file::DemandFile;
use crate::daemon::inbox::Inbox;
use crate::daemon::status::DemandFileStatus;
use crate::model::Demand;

const POLL: Duration = Duration::from_millis(250);

pub struct Demands {
    latest: watch::Receiver<Option<Vec<Demand>>>,
    _poller: Task,
}

impl Demands {
    pub fn follow(context: &RoleContext) -> Self {
        let (sender, latest) = watch::channel(None);
        Self { latest, _poller: Task::spawn(poll(context.clone(), sender)) }
    }

    /// Hands a controller the last good matrix, and each one after it.
    pub async fn feed(&self, inbox: &Inbox<ControllerEvent>) -> Infallible {
        let mut latest = self.latest.clone();
        loop {
            if let Some(demands) = latest.borrow_and_update().clone() {
                inbox.replace((0, 1), ControllerEvent::Demands(demands));
            }
            if latest.changed().await.is_err() {
                return std::future::pending().await;
            }
        }
    }
}

async fn poll(mut context: RoleContext, latest: watch::Sender<Option<Vec<Demand>>>) {
    let loaded = context.loaded();
    let Some(path) = &loaded.config.demand_file else { return };
    let mut file = DemandFile::new(path.clone(), loaded.config.network.clone());
    let mut fault = None;
    loop {
        let Ok((polled, update)) = tokio::task::spawn_blocking(|| {
            let mut file = file;
            let update = file.poll();
            (file, update)
        })
        .await
        else {
            return;
        };
        file = polled;
        if let Some(update) = update {
            match &update {
                Ok(demands) if fault.is_some() => info!(pairs = demands.len(), "the demand file is good again"),
                Ok(demands) => debug!(pairs = demands.len(), "read the demand file"),
                Err(error) if fault.as_ref() == Some(error) => {}
                Err(error) => {
                    warn!("the demand file is not used, and the last good one stays in force");
                    error.lines().for_each(|line| warn!("  {line}"));
                }
            }
            fault = update.map(|demands| latest.send_replace(Some(demands))).err();
            context.shared_status.update(|status| status.demand_file = Some(DemandFileStatus { error: fault.clone() }));
        }
        if tokio::time::timeout(POLL, context.reloaded()).await.is_ok() {
            file.trust();
        }
    }
}
