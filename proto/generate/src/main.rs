//! Writes the wire types from `proto/lowtide.proto`, or with `--check` fails unless they are current.
//! Run it from the repository's root, as `scripts/proto` does.

use std::error::Error;
use std::fs;
use std::process::{Command, ExitCode};

const SOURCE: &str = "proto/lowtide.proto";
const OUTPUT: &str = "src/protocol/wire/generated.rs";

fn main() -> ExitCode {
    run().map(|()| ExitCode::SUCCESS).unwrap_or_else(|error| {
        eprintln!("error: {error}");
        ExitCode::FAILURE
    })
}

fn run() -> Result<(), Box<dyn Error>> {
    let code = generate()?;
    match std::env::args().nth(1).as_deref() {
        None => Ok(fs::write(OUTPUT, code)?),
        Some("--check") if fs::read_to_string(OUTPUT)? == code => Ok(()),
        Some("--check") => Err(format!("{OUTPUT} does not match {SOURCE}: run scripts/proto").into()),
        Some(other) => Err(format!("the only option is --check, not {other}").into()),
    }
}

fn generate() -> Result<String, Box<dyn Error>> {
    let definition = protox::compile([SOURCE], ["proto"]).map_err(|error| format!("{error:?}"))?;
    let folder = tempfile::tempdir()?;
    prost_build::Config::new()
        .out_dir(folder.path())
        .bytes([".lowtide.Order.ports", ".lowtide.Report.ports", ".lowtide.FileSummary"])
        .disable_comments(["."])
        .compile_fds(definition)?;
    let file = folder.path().join("lowtide.rs");
    if !Command::new("rustfmt").args(["--edition", "2024", "--config-path", "."]).arg(&file).status()?.success() {
        return Err("rustfmt failed".into());
    }
    Ok(format!("// Written by scripts/proto from {SOURCE}, which explains the fields.\n{}", fs::read_to_string(file)?))
}
