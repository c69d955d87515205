//! Appends requests and replies to a buffer.

use crate::number::FloatText;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    #[default]
    Resp2,
    Resp3,
}

impl Protocol {
    /// From the number that `HELLO` takes.
    pub fn from_version(version: i64) -> Option<Self> {
        [Self::Resp2, Self::Resp3].into_iter().find(|protocol| protocol.version() == version)
    }

    pub fn version(self) -> i64 {
        match self {
            Self::Resp2 => 2,
            Self::Resp3 => 3,
        }
    }
}

#[inline(always)]
fn write_header(out: &mut Vec<u8>, marker: u8, number: i64) {
    match number {
        0..=9 => out.extend_from_slice(&[marker, b'0' + number as u8, b'\r', b'\n']),
        10..=99 => {
            out.extend_from_slice(&[
                marker,
                b'0' + number as u8 / 10,
                b'0' + number as u8 % 10,
                b'\r',
                b'\n',
            ]);
        }
        _ => write_line(out, marker, itoa::Buffer::new().format(number).as_bytes()),
    }
}

#[inline]
fn write_line(out: &mut Vec<u8>, marker: u8, line: &[u8]) {
    out.push(marker);
    out.extend_from_slice(line);
    out.extend_from_slice(b"\r\n");
}

#[inline]
pub fn write_array_header(out: &mut Vec<u8>, len: usize) {
    write_header(out, b'*', len as i64);
}

#[inline]
pub fn write_bulk(out: &mut Vec<u8>, bytes: &[u8]) {
    // Reserved at once, or the final CRLF could double a buffer that a huge value just filled.
    out.reserve(bytes.len() + 16);
    write_header(out, b'$', bytes.len() as i64);
    out.extend_from_slice(bytes);
    out.extend_from_slice(b"\r\n");
}

pub fn write_command<A: AsRef<[u8]>>(
    out: &mut Vec<u8>,
    args: impl IntoIterator<Item = A, IntoIter: ExactSizeIterator>,
) {
    let args = args.into_iter();
    write_array_header(out, args.len());
    args.for_each(|arg| write_bulk(out, arg.as_ref()));
}

/// Writes replies. Each RESP3 type takes its usual RESP2 form for a RESP2 client.
pub struct Reply<'a> {
    out: &'a mut Vec<u8>,
    protocol: Protocol,
}

/// The place of a header whose length is not known yet.
#[must_use]
pub struct Unsized(usize);

impl<'a> Reply<'a> {
    #[inline]
    pub fn new(out: &'a mut Vec<u8>, protocol: Protocol) -> Self {
        Self { out, protocol }
    }

    #[inline]
    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    pub fn set_protocol(&mut self, protocol: Protocol) {
        self.protocol = protocol;
    }

    #[inline]
    pub fn is_resp3(&self) -> bool {
        self.protocol == Protocol::Resp3
    }

    /// The underlying buffer, for bytes that are already RESP.
    #[inline]
    pub fn buffer(&mut self) -> &mut Vec<u8> {
        self.out
    }

    #[inline]
    pub fn ok(&mut self) {
        self.out.extend_from_slice(b"+OK\r\n");
    }

    pub fn simple(&mut self, text: impl AsRef<[u8]>) {
        self.single_line(b'+', text.as_ref());
    }

    /// `text` starts with its code, as in `ERR syntax error`.
    pub fn error(&mut self, text: impl AsRef<[u8]>) {
        self.single_line(b'-', text.as_ref());
    }

    #[inline]
    pub fn int(&mut self, number: i64) {
        write_header(self.out, b':', number);
    }

    #[inline]
    pub fn count(&mut self, count: usize) {
        self.int(count as i64);
    }

    #[inline]
    pub fn bulk(&mut self, bytes: impl AsRef<[u8]>) {
        write_bulk(self.out, bytes.as_ref());
    }

    pub fn bulk_int(&mut self, number: impl itoa::Integer) {
        self.bulk(itoa::Buffer::new().format(number));
    }

    #[inline]
    pub fn bulk_or_null(&mut self, bytes: Option<impl AsRef<[u8]>>) {
        match bytes {
            Some(bytes) => self.bulk(bytes),
            None => self.null(),
        }
    }

    /// An array of bulks.
    pub fn bulks<A: AsRef<[u8]>>(&mut self, items: impl IntoIterator<Item = A, IntoIter: ExactSizeIterator>) {
        write_command(self.out, items);
    }

    #[inline]
    pub fn null(&mut self) {
        self.either(b"$-1\r\n", b"_\r\n");
    }

    pub fn null_array(&mut self) {
        self.either(b"*-1\r\n", b"_\r\n");
    }

    pub fn bool(&mut self, truth: bool) {
        if truth { self.either(b":1\r\n", b"#t\r\n") } else { self.either(b":0\r\n", b"#f\r\n") }
    }

    pub fn double(&mut self, number: f64) {
        self.line_or_bulk(b',', &FloatText::new(number));
    }

    pub fn big_number(&mut self, digits: &[u8]) {
        self.line_or_bulk(b'(', digits);
    }

    /// Text for people, in a three-letter format such as `txt`.
    pub fn verbatim(&mut self, format: &[u8; 3], text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        if !self.is_resp3() {
            return self.bulk(text);
        }
        write_header(self.out, b'=', text.len() as i64 + 4);
        self.out.extend_from_slice(format);
        write_line(self.out, b':', text);
    }

    #[inline]
    pub fn array(&mut self, len: usize) {
        write_array_header(self.out, len);
    }

    pub fn set(&mut self, len: usize) {
        self.aggregate(b'~', len, len);
    }

    pub fn map(&mut self, pairs: usize) {
        self.aggregate(b'%', pairs, pairs * 2);
    }

    pub fn push(&mut self, len: usize) {
        self.aggregate(b'>', len, len);
    }

    /// Starts an aggregate that is counted as it is written; [`finish`](Self::finish) ends it.
    pub fn begin(&mut self) -> Unsized {
        Unsized(self.out.len())
    }

    /// Puts what `header` writes in front of everything written since `start`.
    pub fn finish(&mut self, start: Unsized, header: impl FnOnce(&mut Self)) {
        let end = self.out.len();
        header(self);
        let header_len = self.out.len() - end;
        self.out[start.0..].rotate_right(header_len);
    }

    #[inline]
    fn either(&mut self, resp2: &[u8], resp3: &[u8]) {
        self.out.extend_from_slice(if self.is_resp3() { resp3 } else { resp2 });
    }

    fn aggregate(&mut self, marker: u8, resp3_len: usize, resp2_len: usize) {
        if self.is_resp3() { write_header(self.out, marker, resp3_len as i64) } else { self.array(resp2_len) }
    }

    fn line_or_bulk(&mut self, marker: u8, text: &[u8]) {
        if self.is_resp3() { self.single_line(marker, text) } else { self.bulk(text) }
    }

    /// Line breaks become spaces, so quoted user text cannot end the reply early.
    fn single_line(&mut self, marker: u8, text: &[u8]) {
        self.out.push(marker);
        self.out.extend(text.iter().map(|&byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte }));
        self.out.extend_from_slice(b"\r\n");
    }
}
