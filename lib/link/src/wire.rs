//! RESP messages over a control link's socket.

use bytes::BytesMut;
use codis_resp::{ReplyFramer, Value};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::LinkError;

pub(crate) const REPORT: &str = "REPORT";
pub(crate) const FETCH: &str = "FETCH";
pub(crate) const PUSH: &str = "PUSH";
pub(crate) const LEASE: &str = "LEASE";
pub(crate) const SLOTS: &str = "SLOTS";
pub(crate) const SLOWLOG: &str = "SLOWLOG";

/// For a peer that has proved nothing yet.
pub(crate) const HANDSHAKE_BYTES: usize = 4096;
pub(crate) const MESSAGE_BYTES: usize = 4 << 20;

pub(crate) struct Wire {
    stream: TcpStream,
    input: BytesMut,
}

impl Wire {
    pub(crate) fn new(stream: TcpStream) -> Result<Self, LinkError> {
        stream.set_nodelay(true)?;
        Ok(Self { stream, input: BytesMut::new() })
    }

    pub(crate) async fn send(&mut self, message: &[u8]) -> Result<(), LinkError> {
        Ok(self.stream.write_all(message).await?)
    }

    pub(crate) async fn receive(&mut self, max_bytes: usize) -> Result<Value, LinkError> {
        let mut framer = ReplyFramer::default();
        loop {
            if let Some(len) = framer.frame(&self.input).map_err(malformed)? {
                return Value::decode(&self.input.split_to(len)).map_err(malformed);
            }
            if self.input.len() > max_bytes {
                return Err(malformed(format!("it is over {max_bytes} bytes")));
            }
            self.input.reserve(1024);
            if self.stream.read_buf(&mut self.input).await? == 0 {
                return Err(std::io::Error::from(std::io::ErrorKind::UnexpectedEof).into());
            }
        }
    }
}

pub(crate) fn malformed(cause: impl ToString) -> LinkError {
    LinkError::Malformed(cause.to_string())
}
