//! The system calls under a socket, and what they show of its readiness.

use std::io;

use mio::{event::Event, net::TcpStream};
use rustix::{
    buffer::spare_capacity,
    io::Errno,
    net::{RecvFlags, SendFlags},
};

use crate::{Buffer, buffer::MIN_READ_BYTES};

#[cfg(target_os = "linux")]
const SEND_FLAGS: SendFlags = SendFlags::NOSIGNAL;
#[cfg(not(target_os = "linux"))]
const SEND_FLAGS: SendFlags = SendFlags::empty();

#[derive(Debug)]
pub(crate) struct Tcp {
    pub(crate) stream: TcpStream,
    pub(crate) readable: bool,
    pub(crate) writable: bool,
    pub(crate) hung_up: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Received {
    Bytes(usize),
    Nothing,
    /// The peer will send no more. It may still be reading.
    End,
}

impl Tcp {
    #[inline]
    pub(crate) fn note(&mut self, event: &Event) {
        self.hung_up |= event.is_read_closed() || event.is_error();
        self.readable |= event.is_readable() || self.hung_up;
        self.writable |= event.is_writable() || event.is_error();
    }

    #[inline]
    pub(crate) fn receive(&mut self, buffer: &mut Buffer) -> io::Result<Received> {
        if !self.readable {
            return Ok(Received::Nothing);
        }
        buffer.compact();
        let bytes = buffer.tail();
        bytes.reserve(MIN_READ_BYTES);
        let room = bytes.capacity() - bytes.len();
        match rustix::net::recv(&self.stream, spare_capacity(bytes), RecvFlags::empty()) {
            Ok((0, _)) => Ok(Received::End),
            Ok((count, _)) => {
                // A short read drained the socket, which saves the read that would only say so. The end of
                // the stream may have come with the same event, and needs a read of its own.
                self.readable = count == room || self.hung_up;
                Ok(Received::Bytes(count))
            }
            Err(Errno::AGAIN) => {
                self.readable = false;
                Ok(Received::Nothing)
            }
            Err(Errno::INTR) => Ok(Received::Nothing),
            Err(error) => Err(error.into()),
        }
    }

    #[inline]
    pub(crate) fn send(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut sent = 0;
        while self.writable && sent < bytes.len() {
            match rustix::net::send(&self.stream, &bytes[sent..], SEND_FLAGS) {
                Ok(count) => sent += count,
                Err(Errno::AGAIN) => self.writable = false,
                Err(Errno::INTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(sent)
    }

    pub(crate) fn offer(&mut self, parts: &[io::IoSlice]) -> usize {
        let send = || rustix::net::sendmsg(&self.stream, parts, &mut Default::default(), SEND_FLAGS).ok();
        self.writable.then(send).flatten().unwrap_or(0)
    }
}
