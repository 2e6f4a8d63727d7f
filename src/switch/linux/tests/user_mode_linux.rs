//! Runs a test on Debian's `user-mode-linux`, which has VLANs and VRFs whatever the machine's own kernel lacks.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use super::{Bench, on_bench};

/// Set for the copy of the test program that runs in the guest.
const IN_GUEST: &str = "LOWTIDE_TEST_IN_GUEST";

/// `name` is the calling test's, below this module's parent. The guest sees the machine's files, and cannot change them.
pub fn in_user_mode_linux(name: &str, test: impl FnOnce(&Bench) + Send) {
    if std::env::var_os(IN_GUEST).is_some() {
        return on_bench(test);
    }
    let (folder, program) = (tempfile::tempdir().unwrap(), std::env::current_exe().unwrap());
    let init = folder.path().join("init");
    let script = format!(
        "#!/bin/sh
         export PATH=/usr/sbin:/usr/bin:/sbin:/bin TMPDIR=/dev/shm {IN_GUEST}=1
         mount -t proc proc /proc; mount -t sysfs sysfs /sys; mkdir /dev/shm /dev/lib
         ln -s /usr/lib/uml/modules /dev/lib/modules; modprobe -d /dev -a ipv6 tun veth 8021q vrf nf_tables
         '{}' --ignored --exact switch::linux::tests::{name}
         echo o > /proc/sysrq-trigger; sleep 60",
        program.display()
    );
    fs::write(&init, script).unwrap();
    fs::set_permissions(&init, fs::Permissions::from_mode(0o755)).unwrap();
    let output = Command::new("timeout")
        .args(["600", "linux.uml", "mem=512M", "rootfstype=hostfs", "ro", "quiet", "con=null", "con0=null,fd:1"])
        .args([format!("init={}", init.display()), format!("uml_dir={}", folder.path().display())])
        .stdin(Stdio::null())
        .output()
        .unwrap();
    let [console, complaint] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    assert!(console.contains("1 passed; 0 failed"), "{console}{complaint}");
}
