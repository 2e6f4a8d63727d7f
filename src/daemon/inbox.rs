//! The queue in front of a control loop. Senders never wait, and it stays bounded however far the loop falls behind,
//! because a message that states how things are replaces the one before it from the same origin.

use std::collections::HashMap;
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use super::lock;

/// A node, and which of its senders the message is from.
pub type Origin = (usize, usize);

#[derive(Debug)]
pub struct Inbox<T> {
    queue: Mutex<Queue<T>>,
    filled: Condvar,
}

#[derive(Debug)]
struct Queue<T> {
    messages: Vec<T>,
    positions: HashMap<Origin, usize>,
    closed: bool,
}

impl<T> Inbox<T> {
    pub fn new() -> Self {
        let queue = Queue { messages: Vec::new(), positions: HashMap::new(), closed: false };
        Self { queue: Mutex::new(queue), filled: Condvar::new() }
    }

    pub fn push(&self, message: T) {
        lock(&self.queue).messages.push(message);
        self.filled.notify_one();
    }

    /// Takes the place of a waiting message from the same origin.
    pub fn replace(&self, origin: Origin, message: T) {
        let mut queue = lock(&self.queue);
        let end = queue.messages.len();
        match *queue.positions.entry(origin).or_insert(end) {
            position if position < end => queue.messages[position] = message,
            _ => queue.messages.push(message),
        }
        drop(queue);
        self.filled.notify_one();
    }

    /// Tells the loop to end at once.
    pub fn close(&self) {
        lock(&self.queue).closed = true;
        self.filled.notify_one();
    }

    /// All waiting messages, or none after `timeout`. `None` once it is closed.
    pub fn take(&self, timeout: Duration) -> Option<Vec<T>> {
        let idle = |queue: &mut Queue<T>| queue.messages.is_empty() && !queue.closed;
        let waited = self.filled.wait_timeout_while(lock(&self.queue), timeout, idle);
        let (mut queue, _) = waited.unwrap_or_else(PoisonError::into_inner);
        queue.positions.clear();
        (!queue.closed).then(|| std::mem::take(&mut queue.messages))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_origin_keeps_its_place_and_only_its_latest_message() {
        let inbox = Inbox::new();
        inbox.replace((0, 0), "a1");
        inbox.push("stop");
        inbox.replace((1, 0), "b1");
        inbox.replace((0, 0), "a2");
        assert_eq!(inbox.take(Duration::ZERO).unwrap(), ["a2", "stop", "b1"]);
        inbox.replace((1, 0), "b2");
        assert_eq!(inbox.take(Duration::ZERO).unwrap(), ["b2"]);
        inbox.close();
        assert_eq!(inbox.take(Duration::MAX), None);
    }
}
