//! `lowtide manual`: man pages and shell completions, made from the same definitions as `--help`.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, roman};

use super::{Cli, Failure};

/// Where each shell looks, below a `share` folder.
const COMPLETIONS: [(Shell, &str); 3] = [
    (Shell::Bash, "bash-completion/completions/lowtide"),
    (Shell::Zsh, "zsh/vendor-completions/_lowtide"),
    (Shell::Fish, "fish/vendor_completions.d/lowtide.fish"),
];

const EXIT_CODES: &[(&str, &str)] =
    &[("0", "Done."), ("1", "A failure at run time."), ("2", "Bad usage or input."), ("3", "No feasible plan.")];

const FILES: &[(&str, &str)] = &[
    ("/etc/lowtide/lowtide.yaml", "The daemon file. `lowtide schema daemon` describes every key."),
    ("/etc/lowtide/network.yaml", "The network file. `lowtide schema network` describes every key."),
    ("/var/lib/lowtide/", "The journal of the ports' original settings."),
    ("/run/lowtide/status.sock", "The socket for status, restore and resume."),
    ("/usr/share/doc/lowtide/", "The manual, and examples."),
];

/// Write man pages and shell completions
#[derive(Debug, clap::Args)]
#[command(
    hide = true,
    after_help = "Examples:
  lowtide manual ~/.local/share"
)]
pub struct Args {
    /// A `share` folder; lowtide's pages and completions in it are replaced
    folder: PathBuf,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let mut lowtide = Cli::command().disable_help_subcommand(true);
    lowtide.build();
    let shown = lowtide.get_subcommands().filter(|command| !command.is_hide_set());
    for command in shown.chain([&lowtide]) {
        let name = command.get_display_name().unwrap_or(command.get_name());
        write(&args.folder.join(format!("man/man1/{name}.1")), |page| render(command, page))?;
    }
    for (shell, path) in COMPLETIONS {
        write(&args.folder.join(path), |script| {
            clap_complete::generate(shell, &mut Cli::command(), "lowtide", script);
            Ok(())
        })?;
    }
    Ok(())
}

fn write(path: &Path, fill: impl FnOnce(&mut Vec<u8>) -> io::Result<()>) -> Result<(), Failure> {
    let mut content = Vec::new();
    fill(&mut content)
        .and_then(|()| path.parent().map_or(Ok(()), fs::create_dir_all))
        .and_then(|()| fs::write(path, content))
        .map_err(|error| Failure::runtime(format!("cannot write {}: {error}", path.display())))
}

fn render(command: &Command, page: &mut dyn Write) -> io::Result<()> {
    let man = Man::new(command.clone()).source(concat!("lowtide ", env!("CARGO_PKG_VERSION")));
    man.render_title(page)?;
    man.render_name_section(page)?;
    man.render_synopsis_section(page)?;
    man.render_description_section(page)?;
    man.render_options_section(page)?;

    // clap_mangen would fill the examples into one paragraph.
    let mut rest = Roff::new();
    if let Some(notes) = command.get_after_help() {
        rest.control("SH", ["NOTES"]).control("nf", []);
        for line in notes.to_string().lines() {
            rest.text([roman(line)]);
        }
        rest.control("fi", []);
    }
    if command.has_subcommands() {
        man.render_subcommands_section(page)?;
        for (heading, entries) in [("EXIT STATUS", EXIT_CODES), ("FILES", FILES)] {
            rest.control("SH", [heading]);
            for &(term, meaning) in entries {
                rest.control("TP", []).text([roman(term)]).text([roman(meaning)]);
            }
        }
    } else {
        rest.control("SH", ["SEE ALSO"]).text([roman("lowtide(1)")]);
    }
    rest.to_writer(page)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_shown_command_gets_a_page_and_completions() {
        let share = tempfile::tempdir().unwrap();
        run(Args { folder: share.path().into() }).unwrap();
        let read = |path: &str| fs::read_to_string(share.path().join(path)).unwrap();
        for command in Cli::command().get_subcommands().filter(|command| !command.is_hide_set()) {
            let name = command.get_name();
            assert!(read("man/man1/lowtide.1").contains(&format!("lowtide\\-{name}(1)")));
            assert!(read(&format!("man/man1/lowtide-{name}.1")).contains(&format!(".TH lowtide-{name} 1")));
            assert!(COMPLETIONS.iter().all(|(_, path)| read(path).contains(name)));
        }
        assert!(read("man/man1/lowtide-check.1").contains(".nf\nExamples:\n  lowtide check network.yaml\n"));
        assert!(!share.path().join("man/man1/lowtide-manual.1").exists());
    }

    #[test]
    fn a_folder_that_cannot_be_written_is_named() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let failure = run(Args { folder: file.path().into() }).unwrap_err();
        assert!(failure.message.starts_with(&format!("cannot write {}/man/man1/", file.path().display())));
    }
}
