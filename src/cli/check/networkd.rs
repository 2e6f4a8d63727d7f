//! Settings of systemd-networkd that would undo lowtide's work, as systemd.network(5) and networkd.conf(5) have them.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::path::{Path, PathBuf};

/// From the lowest priority up.
const FOLDERS: [&str; 5] = ["lib/systemd", "usr/lib/systemd", "usr/local/lib/systemd", "run/systemd", "etc/systemd"];

/// A cause and a mend for each harmful setting. `ports` are those that lowtide changes, with their interface indices.
pub fn findings(root: &Path, ports: &[(&str, u32)], sets_routes: bool, sets_rules: bool) -> Vec<(String, String)> {
    let mut ports_by_file: BTreeMap<String, Vec<&str>> = BTreeMap::new();
    for &(name, index) in ports {
        // Only networkd knows which file matched a port. It leaves the answer here, where networkctl reads it too.
        let mut state = Settings::read([root.join(format!("run/systemd/netif/links/{index}"))]);
        if let Some(file) = state.0.remove("NETWORK_FILE") {
            ports_by_file.entry(file).or_default().push(name);
        }
    }
    let mut findings = Vec::new();
    for (file, ports) in &ports_by_file {
        let name = format!("network/{}", file.rsplit('/').next().unwrap_or(file));
        let (settings, ports) = (Settings::with_drop_ins(root, &name), ports.join(", "));
        let mend =
            |setting: &str| format!("put {setting} in /etc/systemd/{name}.d/lowtide.conf, then `networkctl reload`");
        let ignores_loss = settings.is_on("IgnoreCarrierLoss").or(settings.is_on("ConfigureWithoutCarrier"));
        if settings.0.get("ActivationPolicy").is_some_and(|policy| policy == "always-up") {
            let cause = format!("systemd-networkd wakes {ports} whenever lowtide puts it to sleep");
            findings.push((cause, mend("ActivationPolicy=up under [Link]")));
        } else if ignores_loss != Some(true) {
            let cause = format!("systemd-networkd drops the addresses of {ports} at each change of speed");
            findings.push((cause, mend("IgnoreCarrierLoss=yes under [Network]")));
        }
    }
    let global = Settings::with_drop_ins(root, "networkd.conf");
    for (needed, key, what) in
        [(sets_routes, "ManageForeignRoutes", "routes"), (sets_rules, "ManageForeignRoutingPolicyRules", "rules")]
    {
        if needed && !ports_by_file.is_empty() && global.is_on(key) != Some(false) {
            let file = "/etc/systemd/networkd.conf.d/lowtide.conf";
            let mend = format!("put {key}=no under [Network] in {file}, then restart systemd-networkd");
            findings.push((format!("systemd-networkd deletes lowtide's {what} when it configures a port"), mend));
        }
    }
    findings
}

/// The last value of each key. None of the keys that matter here stands in two sections.
struct Settings(HashMap<String, String>);

impl Settings {
    fn with_drop_ins(root: &Path, name: &str) -> Self {
        let paths = FOLDERS.map(|folder| root.join(folder).join(name));
        let folders = paths.iter().filter_map(|path| fs::read_dir(path.with_added_extension("d")).ok());
        let drop_ins: BTreeMap<_, _> =
            folders.flatten().flatten().map(|entry| (entry.file_name(), entry.path())).collect();
        let drop_ins = drop_ins.into_values().filter(|path| path.extension().is_some_and(|end| end == "conf"));
        Self::read(paths.iter().rfind(|path| path.exists()).cloned().into_iter().chain(drop_ins))
    }

    fn read(paths: impl IntoIterator<Item = PathBuf>) -> Self {
        let mut values = HashMap::new();
        for text in paths.into_iter().filter_map(|path| fs::read_to_string(path).ok()) {
            let pairs = text.lines().filter_map(|line| line.split_once('='));
            values.extend(pairs.map(|(key, value)| (key.trim().to_owned(), value.trim().trim_matches('"').to_owned())));
        }
        Self(values)
    }

    /// A finite time span is off, since a link may sleep for hours.
    fn is_on(&self, key: &str) -> Option<bool> {
        let value = self.0.get(key).filter(|value| !value.is_empty())?.to_ascii_lowercase();
        Some(["1", "y", "yes", "t", "true", "on", "infinity", "infinite"].contains(&value.as_str()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn drop_ins_mend_what_the_defaults_would_undo() {
        let root = tempfile::tempdir().unwrap();
        let write = |path: &str, text: &str| {
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        };
        let mends = || findings(root.path(), &[("swp1", 7), ("swp2", 8)], true, true).into_iter().map(|(_, mend)| mend);
        assert_eq!(mends().count(), 0, "networkd manages neither port");

        write("run/systemd/netif/links/7", "ADMIN_STATE=configured\nNETWORK_FILE=/usr/lib/systemd/network/a.network\n");
        write("usr/lib/systemd/network/a.network", "[Network]\n#IgnoreCarrierLoss=yes\n");
        assert_eq!(mends().count(), 3);

        write("etc/systemd/network/a.network.d/lowtide.conf", "[Network]\nIgnoreCarrierLoss = yes\n");
        write(
            "etc/systemd/networkd.conf.d/lowtide.conf",
            "ManageForeignRoutes=no\nManageForeignRoutingPolicyRules=no\n",
        );
        assert_eq!(mends().count(), 0);

        write("run/systemd/network/a.network.d/z.conf", "[Link]\nActivationPolicy=always-up\n");
        assert!(
            mends().eq(["put ActivationPolicy=up under [Link] in /etc/systemd/network/a.network.d/lowtide.conf, \
                             then `networkctl reload`"])
        );
    }
}
