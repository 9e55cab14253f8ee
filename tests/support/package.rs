//! The Debian package.

use std::path::Path;
use std::process::Command;

use super::cli::{repository, run};

/// Packs `binary` into `folder`, and returns the package's path.
pub fn build_package(binary: &Path, folder: &Path) -> String {
    let mut command = Command::new(repository().join("tools/package"));
    // xz is slow on a debug build, and slower still to unpack in a guest.
    command.env("DPKG_DEB_COMPRESSOR_TYPE", "none");
    run(command.arg(binary).arg(folder)).succeeded().stdout.trim().into()
}
