//! The operator's drain and undrain hooks.

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::program;
use crate::formats::config::Hooks;

/// The hooks of one node, as the journal holds them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NodeHooks {
    node: String,
    drain: Vec<String>,
    undrain: Vec<String>,
    timeout_ms: u64,
    /// The user and group to run them as, where that is not ours.
    #[serde(skip)]
    pub account: Option<(u32, u32)>,
}

impl NodeHooks {
    pub fn new(hooks: &Hooks, node: &str) -> Self {
        let timeout_ms = super::millis(hooks.timeout);
        let (drain, undrain) = (hooks.drain.clone(), hooks.undrain.clone());
        Self { node: node.to_owned(), drain, undrain, timeout_ms, account: None }
    }

    pub fn run(&self, port: &str, drained: bool, state_dir: &Path) -> Result<(), String> {
        let (which, words) = if drained { ("drain", &self.drain) } else { ("undrain", &self.undrain) };
        let Some((program, arguments)) = words.split_first() else { return Ok(()) };
        let mut command = Command::new(program);
        if let Some((user, group)) = self.account {
            // The standard library cannot give a child the further groups, such as frrvty, that a hook needs.
            command = Command::new("setpriv");
            command.args([&format!("--reuid={user}"), &format!("--regid={group}"), "--init-groups", "--", program]);
        }
        let interface = super::routed::interface_name(port);
        command.args(arguments.iter().map(|argument| fill(argument, &interface, &self.node)));
        command.env("LOWTIDE_STATE_DIR", state_dir);
        let started = Instant::now();
        let result = program::run(command, Duration::from_millis(self.timeout_ms));
        tracing::debug!(port, took = ?started.elapsed(), "ran the {which} hook");
        result.map(drop).map_err(|cause| format!("the {which} hook for {port}: {cause}"))
    }
}

/// In one pass, so that a name that looks like a placeholder stays as it is.
fn fill(argument: &str, port: &str, node: &str) -> String {
    argument.split("{port}").map(|piece| piece.replace("{node}", node)).collect::<Vec<_>>().join(port)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_reach_the_hook_as_text() {
        let folder = tempfile::tempdir().unwrap();
        let script = r#"printf '%s\n' "$@" > "$LOWTIDE_STATE_DIR/arguments""#;
        let drain = ["sh", "-c", script, "hook", "{port}", "{node}:{port}"].map(String::from).to_vec();
        let hooks = Hooks { drain, undrain: vec!["false".into()], timeout: Duration::from_secs(30) };
        let hooks = NodeHooks::new(&hooks, "a b {port}");

        hooks.run("$HOME;{node}", true, folder.path()).unwrap();
        let arguments = std::fs::read_to_string(folder.path().join("arguments")).unwrap();
        assert_eq!(arguments, "$HOME;{node}\na b {port}:$HOME;{node}\n");
        let error = hooks.run("swp1", false, folder.path()).unwrap_err();
        assert_eq!(error, "the undrain hook for swp1: false failed (exit status: 1)");
    }
}
