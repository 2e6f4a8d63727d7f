//! The input power of the box's supplies, from the kernel's hardware monitors (`Documentation/hwmon/sysfs-interface.rst`).
//!
//! Any read may block on a slow bus. A board's regulators report input power too, which the supplies have already counted.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

/// The starts of the names that the PMBus drivers of Linux 6.12 give to power supplies.
const SUPPLIES: [&str; 12] = [
    "acbel_fsg032",
    "bpa_rs600",
    "bpd_rs600",
    "dps460",
    "dps650ab",
    "dps800",
    "dps920ab",
    "ibm_cffps",
    "ipsps",
    "pfe",
    "yh5151e",
    "ym2151e",
];
/// No rail inside a box is this high, in millivolts.
const MAINS: u64 = 85_000;
const ACPI_METER: &str = "power_meter";
/// In microwatts. ACPI's "unknown" is 4 MW.
const MOST: u64 = 100_000_000_000;

/// Finds the supplies afresh at each reading, as they come and go.
#[derive(Debug, Default)]
pub struct Supplies {
    /// The devices that have shown mains voltage. One that cannot be read now is still a supply.
    on_mains: BTreeSet<PathBuf>,
}

struct Monitor {
    /// The name of its device, such as `4-0058`. Unlike its number, that outlasts a reboot.
    device: String,
    chip: String,
    /// Holds its attributes. Older drivers, such as ACPI's, keep them with the device.
    folder: PathBuf,
}

impl Supplies {
    /// Each supply's name with its watts, unless it cannot be read. `listed` names the devices in place of a search.
    pub fn read(&mut self, hwmon: &Path, listed: Option<&[String]>) -> BTreeMap<String, Option<f64>> {
        let monitors = monitors(hwmon);
        let mut supplies = BTreeMap::new();
        if let Some(listed) = listed {
            for name in listed {
                let watts = |monitor: &Monitor| monitor.watts(monitor.channel("power", "pin").unwrap_or(1));
                supplies.insert(name.clone(), monitors.values().find(|it| it.device == *name).and_then(watts));
            }
            return supplies;
        }
        self.on_mains.retain(|path| monitors.contains_key(path));
        for (path, monitor) in &monitors {
            let Some(channel) = monitor.channel("power", "pin") else { continue };
            let volts = || monitor.number(&format!("in{}_input", monitor.channel("in", "vin")?));
            if monitor.is_built_as_a_supply() || self.on_mains.contains(path) {
                supplies.insert(monitor.device.clone(), monitor.watts(channel));
            } else if volts().is_some_and(|it| it >= MAINS) {
                self.on_mains.insert(path.clone());
                supplies.insert(monitor.device.clone(), monitor.watts(channel));
            }
        }
        // ACPI's meter measures what the same supplies take. Of several, nothing says which covers the others.
        let is_meter = |it: &&Monitor| it.chip == ACPI_METER && it.number("power1_is_battery") != Some(1);
        if let [meter] = monitors.values().filter(is_meter).collect::<Vec<_>>()[..]
            && supplies.is_empty()
        {
            supplies.insert(meter.device.clone(), meter.watts(1));
        }
        supplies
    }
}

/// By the path of the device, which may have registered more than one.
fn monitors(hwmon: &Path) -> BTreeMap<PathBuf, Monitor> {
    let mut found = BTreeMap::new();
    for own in fs::read_dir(hwmon).into_iter().flatten().flatten().map(|entry| entry.path()) {
        let Ok(path) = own.join("device").canonicalize().or_else(|_| own.canonicalize()) else { continue };
        let folder = if own.join("name").exists() { own } else { path.clone() };
        let device = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let has_power = ["power1_input", "power1_average", "power1_label"].iter().any(|it| folder.join(it).exists());
        if let Some(chip) = text(&folder.join("name")).filter(|_| has_power) {
            found.insert(path, Monitor { device, chip: chip.replace('-', "_"), folder });
        }
    }
    found
}

impl Monitor {
    fn is_built_as_a_supply(&self) -> bool {
        SUPPLIES.iter().any(|name| self.chip.starts_with(name)) || self.folder.join("fan1_input").exists()
    }

    /// PMBus labels an input `pin`, or `pin1`, `pin2` where each page shows it. `pin1.0` is one phase of that.
    fn channel(&self, kind: &str, label: &str) -> Option<u32> {
        let is_it = |text: String| text.strip_prefix(label).is_some_and(|page| matches!(page, "" | "1"));
        (0..=16).find(|number| text(&self.folder.join(format!("{kind}{number}_label"))).is_some_and(is_it))
    }

    fn watts(&self, channel: u32) -> Option<f64> {
        let [now, average] = ["input", "average"].map(|item| format!("power{channel}_{item}"));
        let microwatts = self.number(if self.folder.join(&now).exists() { &now } else { &average })?;
        (microwatts <= MOST).then(|| microwatts as f64 / 1e6)
    }

    fn number(&self, attribute: &str) -> Option<u64> {
        text(&self.folder.join(attribute))?.parse().ok()
    }
}

fn text(path: &Path) -> Option<String> {
    let mut text = String::new();
    File::open(path).ok()?.take(256).read_to_string(&mut text).ok()?;
    Some(text.trim().to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    const DPS: &str =
        "4-0058 name=dps460 power1_label=pin power1_input=61500000 power2_label=pout1 power2_input=55000000";
    const GENERIC: &str = "4-0059 name=pmbus in1_label=vin in1_input=230000 power1_label=pout1 power1_input=1 \
        power2_label=pin1 power2_input=60000000 power3_label=pin2 power3_input=60000000";
    const REGULATOR: &str = "5-0070 name=tps53679 in1_label=vin in1_input=12000 power1_label=pin power1_input=40000000";
    const ACPI: &str = "ACPI000D:00 name=power_meter power1_average=130000000 power1_is_battery=0";
    const GPU: &str = "0000:03:00.0 name=amdgpu power1_label=PPT power1_average=9000000 fan1_input=900";

    /// Each monitor is a device's name, and its attributes.
    fn sysfs(monitors: &[&str]) -> tempfile::TempDir {
        let root = tempfile::tempdir().unwrap();
        for (number, monitor) in monitors.iter().enumerate() {
            let mut words = monitor.split_whitespace();
            let (own, device) =
                (root.path().join(format!("hwmon/hwmon{number}")), root.path().join(words.next().unwrap()));
            fs::create_dir_all(&own).and(fs::create_dir_all(&device)).unwrap();
            std::os::unix::fs::symlink(&device, own.join("device")).unwrap();
            let folder = if monitor.contains(ACPI_METER) { device } else { own };
            for (name, value) in words.map(|word| word.split_once('=').unwrap()) {
                fs::write(folder.join(name), format!("{value}\n")).unwrap();
            }
        }
        root
    }

    fn read(monitors: &[&str], listed: Option<&[String]>) -> String {
        format!("{:?}", Supplies::default().read(&sysfs(monitors).path().join("hwmon"), listed))
    }

    #[test]
    fn each_supply_counts_once_and_nothing_behind_it() {
        let both = r#"{"4-0058": Some(61.5), "4-0059": Some(60.0)}"#;
        assert_eq!(read(&[REGULATOR, DPS, ACPI, GENERIC, GPU, DPS], None), both);
        assert_eq!(read(&[REGULATOR, ACPI, GPU], None), r#"{"ACPI000D:00": Some(130.0)}"#);
        assert_eq!(read(&[REGULATOR, GPU, &ACPI.replace("battery=0", "battery=1")], None), "{}");
        assert_eq!(read(&[ACPI, &ACPI.replace(":00", ":01")], None), "{}");
        assert_eq!(read(&[], None), "{}");
    }

    #[test]
    fn a_list_takes_the_place_of_the_search() {
        let listed = ["5-0070", "5-0070", "9-0010"].map(String::from);
        assert_eq!(read(&[DPS, REGULATOR], Some(&listed)), r#"{"5-0070": Some(40.0), "9-0010": None}"#);
        assert_eq!(read(&[DPS], Some(&[])), "{}");
    }

    #[test]
    fn a_supply_that_cannot_be_read_is_still_named() {
        for value in ["-500000", "", "4294967295000"] {
            assert_eq!(read(&[&DPS.replace("61500000", value)], None), r#"{"4-0058": None}"#);
        }
        let (root, mut supplies) = (sysfs(&[GENERIC]), Supplies::default());
        let hwmon = root.path().join("hwmon");
        assert_eq!(supplies.read(&hwmon, None)["4-0059"], Some(60.0));
        ["in1_input", "power2_input"].iter().for_each(|it| fs::write(hwmon.join("hwmon0").join(it), "").unwrap());
        assert_eq!(supplies.read(&hwmon, None)["4-0059"], None);
    }
}
