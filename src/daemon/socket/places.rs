//! Where status sockets live when the daemon file names none.

use std::fs::{self, DirBuilder};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use nix::unistd::{AccessFlags, access, geteuid};

const SYSTEM_FOLDER: &str = "/run/lowtide";

/// The folder for this daemon's socket, made if need be.
pub fn own_folder() -> io::Result<PathBuf> {
    if let Some(folder) = chosen_folder() {
        return fs::create_dir_all(&folder).map(|()| folder);
    }
    // Root can make the system's folder, and systemd makes it for the service's user.
    let _ = DirBuilder::new().mode(0o755).create(SYSTEM_FOLDER);
    if access(SYSTEM_FOLDER, AccessFlags::W_OK).is_ok() {
        return Ok(SYSTEM_FOLDER.into());
    }
    let usable = |folder: &PathBuf| DirBuilder::new().mode(0o700).create(folder).is_ok() || is_private(folder);
    user_folders().find(usable).ok_or_else(|| io::Error::other("no runtime folder can be written"))
}

/// The names that a daemon tries in turn. A demo never takes the name of a real daemon.
pub fn names(simulated: bool) -> impl Iterator<Item = String> {
    let stem = if simulated { "demo" } else { "status" };
    std::iter::once(format!("{stem}.sock")).chain((2..=99).map(move |number| format!("{stem}-{number}.sock")))
}

/// The sockets that are there under those names, the user's own first.
pub fn existing_sockets() -> Vec<PathBuf> {
    let folders = match chosen_folder() {
        Some(folder) => vec![folder],
        None => user_folders().filter(|folder| is_private(folder)).chain([SYSTEM_FOLDER.into()]).collect(),
    };
    let paths = folders.iter().flat_map(|folder| names(false).chain(names(true)).map(|name| folder.join(name)));
    paths.filter(|path| path.exists()).collect()
}

fn chosen_folder() -> Option<PathBuf> {
    variable("LOWTIDE_RUNTIME_DIR")
}

fn user_folders() -> impl Iterator<Item = PathBuf> {
    let temporary = std::env::temp_dir().join(format!("lowtide-{}", geteuid()));
    variable("XDG_RUNTIME_DIR").map(|folder| folder.join("lowtide")).into_iter().chain([temporary])
}

fn variable(name: &str) -> Option<PathBuf> {
    std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
}

/// Anyone can make a folder in `/tmp` under the name that we would use.
fn is_private(folder: &Path) -> bool {
    fs::symlink_metadata(folder)
        .is_ok_and(|found| found.is_dir() && found.uid() == geteuid().as_raw() && found.mode() & 0o022 == 0)
}
