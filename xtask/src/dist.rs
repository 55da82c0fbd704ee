//! `cargo xtask dist`: the tarball of a release.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::{Result, cargo, output, root, run, target_folder};

/// Each shell, and where it looks for completions under a prefix.
const COMPLETIONS: [(&str, &str); 3] = [
    ("bash", "share/bash-completion/completions/nucleus"),
    ("fish", "share/fish/vendor_completions.d/nucleus.fish"),
    ("zsh", "share/zsh/site-functions/_nucleus"),
];

/// Pack the binary, link library, header, copybooks, shell completions and systemd unit into target/dist
#[derive(clap::Args)]
pub(crate) struct Dist {
    /// Pack a debug build, which is quicker to make
    #[arg(long)]
    debug: bool,
}

impl Dist {
    pub(crate) fn run(self) -> Result {
        let (profile, folder) = if self.debug { ("dev", "debug") } else { ("release", "release") };
        let packages = ["-p", "nucleus", "-p", "nucleus-adalnk", "--features", "nucleus/parquet"];
        run(cargo().args(["build", "--locked", "--profile", profile]).args(packages))?;
        let (built, dist) = (target_folder().join(folder), target_folder().join("dist"));
        let (version, arch, os) = (env!("CARGO_PKG_VERSION"), std::env::consts::ARCH, std::env::consts::OS);
        let name = format!("nucleus-{version}-{arch}-{os}{}", if self.debug { "-debug" } else { "" });
        let prefix = dist.join(&name);
        if prefix.exists() {
            fs::remove_dir_all(&prefix)?;
        }

        // Laid out as a prefix, so that unpacking into /usr/local installs it.
        let library = format!("libadalnkx{}", std::env::consts::DLL_SUFFIX);
        copy(&built.join("nucleus"), &prefix.join("bin/nucleus"))?;
        copy(&built.join(&library), &prefix.join("lib").join(&library))?;
        copy(&root().join("crates/adalnk/include"), &prefix.join("include"))?;
        copy(
            &root().join("packaging/nucleus@.service"),
            &prefix.join("lib/systemd/system/nucleus@.service"),
        )?;
        for document in ["README.md", "LICENSE", "docs"] {
            copy(&root().join(document), &prefix.join("share/doc/nucleus").join(document))?;
        }
        for (shell, place) in COMPLETIONS {
            let script = output(Command::new(prefix.join("bin/nucleus")).args(["completions", shell]))?;
            make_parent(&prefix.join(place))?;
            fs::write(prefix.join(place), script)?;
        }

        let tarball = format!("{name}.tar.gz");
        let ownership = ["--owner=0", "--group=0", "--numeric-owner"];
        run(Command::new("tar").current_dir(&dist).args(ownership).args(["-czf", &tarball, &name]))?;
        fs::remove_dir_all(&prefix)?;
        println!("{}", dist.join(tarball).display());
        Ok(())
    }
}

/// A file, or a folder with all in it.
fn copy(from: &Path, to: &Path) -> Result {
    if from.is_dir() {
        return fs::read_dir(from)?.try_for_each(|entry| {
            let name = entry?.file_name();
            copy(&from.join(&name), &to.join(&name))
        });
    }
    make_parent(to)?;
    fs::copy(from, to).map(drop).map_err(|error| format!("{}: {error}", from.display()).into())
}

fn make_parent(path: &Path) -> Result {
    Ok(path.parent().map_or(Ok(()), fs::create_dir_all)?)
}
