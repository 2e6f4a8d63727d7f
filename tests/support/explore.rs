//! Brings the lab up for a person, and takes commands on a socket. `scripts/lab` is its front end.
#![allow(clippy::unwrap_used, clippy::expect_used)]

#[path = "mod.rs"]
mod support;

use std::fmt::Write as _;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::time::Instant;

use support::cable::Fault;
use support::daemon::Daemon;
use support::lab::{FLEET_PORT, Lab, SERVER, SIX_ROUTERS};
use support::traffic::{Load, Probes};

/// All links together then carry what one core can relay with ease.
const MOST_MEGABITS: f64 = 20.0;

struct Session<'a> {
    lab: &'a Lab,
    load: Load,
    probes: Probes,
    counted: Instant,
    daemons: Vec<Daemon<'a>>,
}

/// `SOCKET` alone serves, and `SOCKET WORD...` sends one command.
fn main() -> std::process::ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let (socket, words) = arguments.split_first().expect("scripts/lab names the socket");
    if words.is_empty() {
        serve(Path::new(socket));
        return 0.into();
    }
    let answer = UnixStream::connect(socket).and_then(|mut stream| {
        writeln!(stream, "{}", words.join(" "))?;
        std::io::read_to_string(stream)
    });
    let answer = answer.unwrap_or_else(|_| "error: the lab is not up\n".into());
    if answer.starts_with("error") {
        eprint!("{answer}");
        return 1.into();
    }
    print!("{answer}");
    0.into()
}

fn serve(socket: &Path) {
    let lab = Lab::start(&SIX_ROUTERS);
    if Path::new("/usr/sbin/lldpd").exists() {
        lab.routers.iter().for_each(support::services::start_lldpd);
    }
    let (load, probes) = (lab.load(), lab.probes());
    let mut session = Session { lab: &lab, load, probes, counted: Instant::now(), daemons: Vec::new() };
    for mut stream in UnixListener::bind(socket).unwrap().incoming().flatten() {
        let mut line = String::new();
        let _ = BufReader::new(&stream).read_line(&mut line);
        let words: Vec<_> = line.split_whitespace().collect();
        if words == ["down"] {
            return;
        }
        let answer = session.obey(&words).unwrap_or_else(|cause| format!("error: {cause}\n"));
        let _ = stream.write_all(answer.as_bytes());
    }
}

impl Session<'_> {
    fn obey(&mut self, words: &[&str]) -> Result<String, String> {
        let (lab, mut answer) = (self.lab, String::new());
        match *words {
            ["folder"] => answer = format!("{}\n", lab.path("").display()),
            ["pid", name] => {
                let node = lab.routers.iter().chain(&lab.hosts).chain([&lab.server]).find(|node| node.name == name);
                answer = format!("{}\n", node.ok_or("the nodes are r0 to r5, h0 to h5 and server")?.pid());
            }
            ["load", megabits] => {
                let megabits = megabits.parse().ok().filter(|it| (0.0..=MOST_MEGABITS).contains(it));
                let megabits = megabits.ok_or(format!("the load is a number of Mbit/s from 0 to {MOST_MEGABITS}"))?;
                lab.links.iter().for_each(|&(from, to)| self.load.set(from, to, megabits));
            }
            ["loss"] => {
                let since = std::mem::replace(&mut self.counted, Instant::now());
                std::thread::sleep(2 * support::traffic::PROBE_INTERVAL);
                answer = format!("{}\n", self.probes.loss_since(since));
            }
            ["cables"] => {
                for (link, (cable, (one, other))) in lab.cables.iter().zip(&lab.links).enumerate() {
                    let dark = if cable.is_asleep() { "asleep" } else { "no carrier" };
                    let state = cable.speed().map_or(dark.into(), |speed| format!("{speed} Mbit/s"));
                    writeln!(answer, "l{link}  r{one} - r{other}  {state}").unwrap();
                }
            }
            [verb @ ("cut" | "mend"), name] => {
                let cable = name.strip_prefix('l').and_then(|link| lab.cables.get(link.parse::<usize>().ok()?));
                cable.ok_or("the links are l0 to l9")?.set_fault((verb == "cut").then_some(Fault::Cut));
            }
            ["fleet", "start"] if self.daemons.is_empty() => {
                let controllers = [format!("{SERVER}:{FLEET_PORT}")];
                self.daemons.push(lab.controller(0, ""));
                self.daemons.extend((0..lab.routers.len()).map(|router| lab.agent(router, &controllers, "")));
                self.daemons.iter_mut().for_each(Daemon::await_ready);
            }
            ["fleet", "start"] => return Err("the fleet is running".into()),
            ["fleet", "stop"] => {
                for mut daemon in self.daemons.drain(..) {
                    if daemon.process.is_running() {
                        daemon.stop();
                    }
                }
            }
            _ => return Err("no such command; see `scripts/lab help`".into()),
        }
        Ok(answer)
    }
}
