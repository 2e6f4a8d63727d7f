//! Runs another program, without a shell and for a bounded time.

use std::io::Read;
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

const POLL: Duration = Duration::from_millis(10);
const OUTPUT_LIMIT: usize = 1 << 20;
const COMPLAINT_LIMIT: usize = 300;

/// Returns what it printed. After `timeout` it is killed, with all that it started.
pub fn run(mut command: Command, timeout: Duration) -> Result<Vec<u8>, String> {
    let name = command.get_program().to_string_lossy().into_owned();
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = (command.process_group(0).env_remove("NOTIFY_SOCKET").spawn())
        .map_err(|error| format!("cannot run {name}: {error}"))?;
    let started = Instant::now();
    let (mut output, mut complaint) = (Vec::new(), Vec::new());
    loop {
        let status = child.try_wait().map_err(|error| format!("cannot wait for {name}: {error}"))?;
        collect(child.stdout.as_mut(), &mut output);
        collect(child.stderr.as_mut(), &mut complaint);
        match status {
            Some(status) if status.success() => return Ok(output),
            Some(status) => return Err(format!("{name} failed ({status}){}", last_line(&complaint))),
            None if started.elapsed() < timeout => std::thread::sleep(POLL),
            None => {
                // The child is not reaped yet, so the group's number cannot have been reused.
                if killpg(Pid::from_raw(child.id() as i32), Signal::SIGKILL).is_ok() {
                    let _ = child.wait();
                }
                return Err(format!("{name} did not finish within {timeout:?}"));
            }
        }
    }
}

/// Takes what a pipe holds now. It never waits for the end, which a child's child may hold open.
fn collect(pipe: Option<&mut (impl Read + AsFd)>, kept: &mut Vec<u8>) {
    let Some(pipe) = pipe else { return };
    if fcntl(pipe.as_fd(), FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).is_ok() {
        let _ = pipe.take(OUTPUT_LIMIT as u64).read_to_end(kept);
        kept.drain(..kept.len().saturating_sub(OUTPUT_LIMIT));
    }
}

fn last_line(complaint: &[u8]) -> String {
    let text = String::from_utf8_lossy(complaint);
    text.trim_end().lines().next_back().map_or_else(String::new, |line| format!(": {}", printable(line)))
}

/// Makes a stranger's text fit for one line of a log.
pub fn printable(text: &str) -> String {
    text.chars().map(|letter| if letter.is_control() { ' ' } else { letter }).take(COMPLAINT_LIMIT).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shell(script: &str, timeout: Duration) -> Result<Vec<u8>, String> {
        let mut command = Command::new("sh");
        command.args(["-c", script]);
        run(command, timeout)
    }

    #[test]
    fn a_failure_quotes_the_last_line_of_stderr() {
        let error = shell("echo first >&2; echo no such port >&2; exit 3", Duration::from_secs(30)).unwrap_err();
        assert_eq!(error, "sh failed (exit status: 3): no such port");
    }

    #[test]
    fn more_output_than_a_pipe_holds_does_not_block() {
        assert_eq!(shell("head -c 300000 /dev/zero", Duration::from_secs(30)).unwrap().len(), 300_000);
    }

    #[test]
    fn a_program_that_hangs_is_killed() {
        let error = shell("sleep 600 & wait", Duration::from_millis(50)).unwrap_err();
        assert_eq!(error, "sh did not finish within 50ms");
    }
}
