//! A blocking RESP client. Its methods panic when the connection fails, unless they start with `try_`.

use std::{
    io::{self, ErrorKind, Read, Write},
    net::{SocketAddr, TcpStream},
    time::Duration,
};

use codis_resp::{ReplyFramer, Value, split_words, write_command};

use crate::PATIENCE;

pub struct Client {
    stream: TcpStream,
    input: Vec<u8>,
    /// Where the next reply starts in `input`.
    taken: usize,
    framer: ReplyFramer,
}

#[track_caller]
fn words(line: &str) -> Vec<Vec<u8>> {
    split_words(line.as_bytes()).expect("the line's quotes are balanced")
}

impl Client {
    #[track_caller]
    pub fn connect(addr: SocketAddr) -> Self {
        Self::try_connect(addr).expect("cannot connect")
    }

    pub fn try_connect(addr: SocketAddr) -> io::Result<Self> {
        let stream = TcpStream::connect_timeout(&addr, PATIENCE)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_write_timeout(Some(PATIENCE))?;
        Ok(Self { stream, input: Vec::new(), taken: 0, framer: ReplyFramer::default() })
    }

    /// Switches to RESP3.
    #[track_caller]
    pub fn resp3(mut self) -> Self {
        let hello = self.run("HELLO 3");
        assert!(matches!(hello, Value::Map(_)), "HELLO 3 gave {hello:?}");
        self
    }

    /// The socket, for half-closing it or changing its timeouts.
    pub fn stream(&self) -> &TcpStream {
        &self.stream
    }

    /// Runs a command written as in `redis-cli`: `SET key "two words\r\n"`.
    #[track_caller]
    pub fn run(&mut self, line: &str) -> Value {
        self.call(&words(line))
    }

    pub fn try_run(&mut self, line: &str) -> io::Result<Value> {
        self.try_call(&words(line))
    }

    /// Runs a command that must answer `OK`.
    #[track_caller]
    pub fn ok(&mut self, line: &str) {
        assert_eq!(self.run(line), Value::Simple("OK".into()), "{line}");
    }

    /// Runs a command that must answer an integer.
    #[track_caller]
    pub fn int(&mut self, line: &str) -> i64 {
        let reply = self.run(line);
        let Some(number) = reply.as_int() else { panic!("{line} gave {reply:?}, not an integer") };
        number
    }

    /// Runs a command that must answer a string.
    #[track_caller]
    pub fn text(&mut self, line: &str) -> String {
        let reply = self.run(line);
        let Some(text) = reply.as_str() else { panic!("{line} gave {reply:?}, not a string") };
        text.into()
    }

    /// Runs a command that must fail, and gives the error's text.
    #[track_caller]
    pub fn error(&mut self, line: &str) -> String {
        match self.run(line) {
            Value::Error(text) => text,
            reply => panic!("{line} gave {reply:?}, not an error"),
        }
    }

    /// One field of `INFO`.
    #[track_caller]
    pub fn info(&mut self, field: &str) -> String {
        let info = self.text("INFO everything");
        let found = info.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        let Some(value) = found else { panic!("INFO has no field {field}") };
        value.into()
    }

    #[track_caller]
    pub fn call(&mut self, args: &[impl AsRef<[u8]>]) -> Value {
        self.send(args);
        self.receive()
    }

    pub fn try_call(&mut self, args: &[impl AsRef<[u8]>]) -> io::Result<Value> {
        self.try_send(args)?;
        self.try_receive()
    }

    /// Sends all the lines in one write, then reads a reply for each.
    #[track_caller]
    pub fn pipeline(&mut self, lines: impl IntoIterator<Item: AsRef<str>>) -> Vec<Value> {
        let mut requests = Vec::new();
        let count = lines.into_iter().map(|line| write_command(&mut requests, words(line.as_ref()))).count();
        self.send_raw(&requests);
        (0..count).map(|_| self.receive()).collect()
    }

    /// A [`pipeline`](Self::pipeline) in which no command may fail.
    #[track_caller]
    pub fn run_all(&mut self, lines: impl IntoIterator<Item: AsRef<str>>) {
        assert_eq!(self.pipeline(lines).into_iter().find(|reply| matches!(reply, Value::Error(_))), None);
    }

    /// Sends a command as [`run`](Self::run) does, without waiting for its reply.
    #[track_caller]
    pub fn start(&mut self, line: &str) {
        self.send(&words(line));
    }

    #[track_caller]
    pub fn send(&mut self, args: &[impl AsRef<[u8]>]) {
        self.try_send(args).expect("cannot send");
    }

    pub fn try_send(&mut self, args: &[impl AsRef<[u8]>]) -> io::Result<()> {
        let mut request = Vec::new();
        write_command(&mut request, args);
        self.stream.write_all(&request)
    }

    #[track_caller]
    pub fn send_raw(&mut self, bytes: impl AsRef<[u8]>) {
        self.stream.write_all(bytes.as_ref()).expect("cannot send");
    }

    /// The next reply or push.
    #[track_caller]
    pub fn receive(&mut self) -> Value {
        self.try_receive().expect("no reply")
    }

    pub fn try_receive(&mut self) -> io::Result<Value> {
        Value::decode(self.try_receive_raw()?).map_err(io::Error::other)
    }

    /// `None` if nothing comes in that time, as for a client that should be blocked.
    #[track_caller]
    pub fn receive_within(&mut self, limit: Duration) -> Option<Value> {
        self.stream.set_read_timeout(Some(limit)).expect("the limit is not zero");
        let reply = self.try_receive();
        // It fails only on a dead socket, which the next read reports.
        let _ = self.stream.set_read_timeout(Some(PATIENCE));
        match reply {
            Err(error) if error.kind() == ErrorKind::TimedOut => None,
            reply => Some(reply.expect("no reply")),
        }
    }

    /// The bytes of the next reply.
    #[track_caller]
    pub fn receive_raw(&mut self) -> &[u8] {
        self.try_receive_raw().expect("no reply")
    }

    fn try_receive_raw(&mut self) -> io::Result<&[u8]> {
        loop {
            if let Some(len) = self.framer.frame(&self.input[self.taken..]).map_err(io::Error::other)? {
                self.taken += len;
                return Ok(&self.input[self.taken - len..self.taken]);
            }
            self.input.drain(..std::mem::take(&mut self.taken));
            let mut chunk = [0; 16 * 1024];
            match self.stream.read(&mut chunk) {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Ok(len) => self.input.extend_from_slice(&chunk[..len]),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Err(ErrorKind::TimedOut.into()),
                Err(error) => return Err(error),
            }
        }
    }

    /// Waits for the peer to close the connection, and gives the replies that came first.
    #[track_caller]
    pub fn receive_until_closed(&mut self) -> Vec<Value> {
        let mut replies = Vec::new();
        loop {
            match self.try_receive() {
                Ok(reply) => replies.push(reply),
                Err(end) if matches!(end.kind(), ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset) => {
                    return replies;
                }
                Err(error) => panic!("the connection was not closed: {error}"),
            }
        }
    }
}
