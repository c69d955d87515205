//! TLS over a non-blocking socket, which behaves towards its owner just as a plain one does.

use std::{cell::RefCell, io};

use crate::{Buffer, Cipher, Received, tcp::Tcp};

/// The most that one record holds.
const RECORD_BYTES: usize = 16 * 1024;
const READ_BYTES: usize = 64 * 1024;

thread_local! {
    static RECORDS: RefCell<Buffer> = RefCell::default();
}

#[derive(Debug)]
pub(crate) struct Session {
    cipher: Cipher,
    unsent: Buffer,
    /// The text in `unsent`. It counts as sent only when its whole record is, since until then the peer cannot
    /// read it: a request that is not counted is known not to have run.
    uncounted_bytes: usize,
    /// Text that came with the end of the handshake.
    early: Vec<u8>,
    has_ended: bool,
    failure: Option<String>,
}

impl Session {
    pub(crate) fn new(cipher: Cipher) -> Box<Self> {
        let (unsent, early) = Default::default();
        Box::new(Self { cipher, unsent, uncounted_bytes: 0, early, has_ended: false, failure: None })
    }

    /// Shakes hands while the event is noted, so that the owner finds the socket ready in that same turn.
    pub(crate) fn advance(&mut self, tcp: &mut Tcp) {
        if self.failure.is_none()
            && let Err(error) = self.shake_hands(tcp)
        {
            tracing::debug!(%error, "a TLS connection failed");
            (self.failure, tcp.hung_up) = (Some(error.to_string()), true);
        }
        tcp.readable |= tcp.hung_up || !self.early.is_empty();
    }

    fn shake_hands(&mut self, tcp: &mut Tcp) -> io::Result<()> {
        while self.cipher.is_handshaking() && tcp.readable && !self.has_ended {
            let mut early = std::mem::take(&mut self.early);
            self.read(tcp, &mut early)?;
            self.early = early;
        }
        self.send_own_records(tcp)
    }

    fn send_own_records(&mut self, tcp: &mut Tcp) -> io::Result<()> {
        if self.uncounted_bytes == 0 && self.flush(tcp)? {
            self.cipher.encrypt(&[], self.unsent.tail())?;
            self.flush(tcp)?;
        }
        Ok(())
    }

    /// Says whether all is sent.
    fn flush(&mut self, tcp: &mut Tcp) -> io::Result<bool> {
        let sent = tcp.send(&self.unsent)?;
        self.unsent.consume(sent);
        if self.unsent.is_empty() {
            self.unsent = Buffer::default();
        }
        Ok(self.unsent.is_empty())
    }

    fn read(&mut self, tcp: &mut Tcp, text: &mut Vec<u8>) -> io::Result<()> {
        self.has_ended = RECORDS.with_borrow_mut(|records| {
            records.consume(records.len());
            records.tail().reserve(READ_BYTES);
            io::Result::Ok(tcp.receive(records)? == Received::End || self.cipher.decrypt(records, text)?)
        })?;
        if self.has_ended {
            (tcp.readable, tcp.hung_up) = (true, true);
        }
        Ok(())
    }

    fn check(&self) -> io::Result<()> {
        self.failure.as_deref().map_or(Ok(()), |failure| Err(io::Error::other(failure)))
    }

    pub(crate) fn receive(&mut self, tcp: &mut Tcp, buffer: &mut Buffer) -> io::Result<Received> {
        self.check()?;
        buffer.compact();
        let before = buffer.len();
        buffer.tail().extend(std::mem::take(&mut self.early));
        if tcp.readable && !self.has_ended {
            self.read(tcp, buffer.tail())?;
        }
        Ok(match buffer.len() - before {
            0 if self.has_ended => Received::End,
            0 => Received::Nothing,
            count => Received::Bytes(count),
        })
    }

    pub(crate) fn send(&mut self, tcp: &mut Tcp, bytes: &[u8]) -> io::Result<usize> {
        self.check()?;
        if bytes.len() < self.uncounted_bytes {
            return Err(io::Error::other("bytes that were on their way were taken back"));
        }
        let mut sent = 0;
        while !self.cipher.is_handshaking() && self.flush(tcp)? {
            sent += std::mem::take(&mut self.uncounted_bytes);
            if sent == bytes.len() {
                break;
            }
            let text = &bytes[sent..bytes.len().min(sent + RECORD_BYTES)];
            self.cipher.encrypt(text, self.unsent.tail())?;
            self.uncounted_bytes = text.len();
        }
        Ok(sent)
    }

    /// Tells the peer that nothing was cut off, or why the connection failed, if that needs no waiting.
    pub(crate) fn close(&mut self, tcp: &mut Tcp) {
        self.cipher.close();
        // The socket is being closed either way.
        let _ = self.send_own_records(tcp);
    }
}
