//! Runs a test on Debian's `user-mode-linux`, which has bonds, VLANs and VRFs whatever the machine's own kernel lacks.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};

use nix::sched::{CpuSet, sched_getaffinity};
use nix::unistd::Pid;

/// Set for the copy of the test program that runs in the guest.
const IN_GUEST: &str = "LOWTIDE_TEST_IN_GUEST";
const MODULES: &str = "ipv6 tls tun veth 8021q vrf nf_tables bonding sch_ingress cls_bpf cls_u32 act_mirred act_gact";

/// Call from the test's own thread, whose name is the test's. The guest sees the machine's files, and cannot change them.
pub fn in_guest(test: impl FnOnce()) {
    if std::env::var_os(IN_GUEST).is_some() {
        // With one core, the lab's threads can keep the kernel's from its packets for a while.
        fs::write("/proc/sys/net/core/netdev_max_backlog", "100000").unwrap();
        return test();
    }
    let (folder, program) = (tempfile::tempdir().unwrap(), std::env::current_exe().unwrap());
    let init = folder.path().join("init");
    // With one test thread, tests would run on the thread `main`.
    let script = format!(
        "#!/bin/sh
         export PATH=/usr/sbin:/usr/bin:/sbin:/bin TMPDIR=/dev/shm {IN_GUEST}=1
         mount -t proc proc /proc; mount -t sysfs sysfs /sys; mkdir /dev/shm /dev/lib
         ln -s /usr/lib/uml/modules /dev/lib/modules; modprobe -d /dev -a {MODULES}
         '{}' --ignored --nocapture --test-threads 2 --exact {} 2>&1 | cat
         echo o > /proc/sysrq-trigger; sleep 60",
        program.display(),
        std::thread::current().name().unwrap()
    );
    fs::write(&init, script).unwrap();
    fs::set_permissions(&init, fs::Permissions::from_mode(0o755)).unwrap();
    // The guest's clock runs on while it waits for a core. Each of its system calls is a switch between two processes,
    // which is far quicker on one core.
    let output = Command::new("taskset")
        .args(["--cpu-list", &next_core().to_string(), "nice", "-n", "-15"])
        .args(["timeout", "600", "linux.uml", "mem=512M", "rootfstype=hostfs", "ro", "quiet"])
        .args(["con=null", "con0=null,fd:1"])
        .args([format!("init={}", init.display()), format!("uml_dir={}", folder.path().display())])
        .stdin(Stdio::null())
        .output()
        .unwrap();
    let [console, complaint] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    assert!(console.contains("1 passed; 0 failed"), "{console}{complaint}");
    console.lines().filter(|line| line.starts_with("measured: ")).for_each(|line| println!("{line}"));
}

fn next_core() -> usize {
    static GUESTS: AtomicUsize = AtomicUsize::new(0);
    let allowed = sched_getaffinity(Pid::this()).unwrap();
    let cores: Vec<_> = (0..CpuSet::count()).filter(|&core| allowed.is_set(core) == Ok(true)).collect();
    cores[GUESTS.fetch_add(1, Ordering::Relaxed) % cores.len()]
}

/// Prints a measurement, which gets out of the guest.
pub fn measured(text: impl std::fmt::Display) {
    println!("measured: {text}");
}
