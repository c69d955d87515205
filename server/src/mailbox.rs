//! How other threads reach the command thread.

use std::sync::{
    Arc,
    mpsc::{Receiver, SyncSender, sync_channel},
};

use mio::Waker;

use crate::server::Server;

/// A sender waits while this many letters are unread.
const MAX_LETTERS: usize = 1024;

pub(crate) type Letter = Box<dyn FnOnce(&mut Server) + Send>;

#[derive(Clone)]
pub(crate) struct Mailbox {
    letters: SyncSender<Letter>,
    waker: Arc<Waker>,
}

impl Mailbox {
    pub(crate) fn new(waker: Waker) -> (Self, Receiver<Letter>) {
        let (letters, inbox) = sync_channel(MAX_LETTERS);
        (Self { letters, waker: Arc::new(waker) }, inbox)
    }

    /// Has the command thread run `letter` between requests. Not to be called from that thread.
    pub(crate) fn post(&self, letter: impl FnOnce(&mut Server) + Send + 'static) {
        // If the server has stopped, there is nothing left to tell.
        if self.letters.send(Box::new(letter)).is_ok() {
            self.wake();
        }
    }

    /// Makes the command thread take a turn, in which it looks at shared state.
    pub(crate) fn wake(&self) {
        self.waker.wake().expect("the event queue outlives its waker");
    }
}
