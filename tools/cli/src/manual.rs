//! Manual pages and shell completions, made from the command line's own description.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

use crate::arguments::Arguments;

const COMPLETIONS: [(Shell, &str, &str); 3] = [
    (Shell::Bash, "share/bash-completion/completions", "treesid"),
    (Shell::Zsh, "share/zsh/vendor-completions", "_treesid"),
    (Shell::Fish, "share/fish/vendor_completions.d", "treesid.fish"),
];

pub fn write(prefix: &Path) -> Result<()> {
    let write = || {
        let folder = |name| fs::create_dir_all(prefix.join(name)).map(|()| prefix.join(name));
        for (shell, place, file) in COMPLETIONS {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "treesid", &mut script);
            fs::write(folder(place)?.join(file), script)?;
        }
        clap_mangen::generate_to(Arguments::command(), folder("share/man/man1")?)
    };
    write().with_context(|| format!("cannot write under {}", prefix.display()))
}
