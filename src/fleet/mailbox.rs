//! A mailbox for one message, in which a later message replaces an unsent one. Its writer never waits.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};

use tokio_stream::Stream;

#[derive(Debug)]
pub struct Mailbox<T>(Arc<Mutex<State<T>>>);

#[derive(Debug)]
struct State<T> {
    message: Option<T>,
    closed: bool,
    reader: Option<Waker>,
}

impl<T> Mailbox<T> {
    pub fn new() -> Self {
        Self(Arc::new(Mutex::new(State { message: None, closed: false, reader: None })))
    }

    pub fn put(&self, message: T) {
        self.write(Some(message), false);
    }

    /// Ends the stream, after `last` if there is one.
    pub fn close(&self, last: Option<T>) {
        self.write(last, true);
    }

    pub fn is_closed(&self) -> bool {
        self.state().closed
    }

    fn write(&self, message: Option<T>, close: bool) {
        let mut state = self.state();
        if !state.closed {
            (state.message, state.closed) = (message, close);
            if let Some(reader) = state.reader.take() {
                reader.wake();
            }
        }
    }

    fn state(&self) -> MutexGuard<'_, State<T>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T> Clone for Mailbox<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Stream for Mailbox<T> {
    type Item = T;

    fn poll_next(self: std::pin::Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<T>> {
        let mut state = self.state();
        if state.message.is_some() || state.closed {
            return Poll::Ready(state.message.take());
        }
        state.reader = Some(context.waker().clone());
        Poll::Pending
    }
}

#[cfg(test)]
mod tests {
    use tokio_stream::StreamExt;

    use super::*;

    #[tokio::test]
    async fn only_the_latest_message_is_read_and_none_after_the_close() {
        let mut mailbox = Mailbox::new();
        (1..=3).for_each(|number| mailbox.put(number));
        assert_eq!(mailbox.next().await, Some(3));
        mailbox.close(Some(4));
        mailbox.put(5);
        assert_eq!(mailbox.collect::<Vec<_>>().await, [4]);
    }
}
