//! The arguments of a request, as positions in the bytes it arrived in.

use std::{fmt, ops::Index};

use crate::write::{write_array_header, write_bulk};

/// Where one argument lies, counted from the first byte of its request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    pub(crate) start: u32,
    pub(crate) len: u32,
}

/// A request's arguments. Argument 0 is the command's name.
#[derive(Clone, Copy)]
pub struct Args<'a> {
    request: &'a [u8],
    spans: &'a [Span],
}

impl<'a> Args<'a> {
    /// `spans` must be the ones that [`RequestFramer`](crate::RequestFramer) found in `request`.
    #[inline]
    pub fn new(request: &'a [u8], spans: &'a [Span]) -> Self {
        Self { request, spans }
    }

    /// The whole request as a RESP array, whatever [`skip`](Self::skip) and [`take`](Self::take) hide.
    #[inline]
    pub fn request(self) -> &'a [u8] {
        self.request
    }

    #[inline]
    pub fn len(self) -> usize {
        self.spans.len()
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.spans.is_empty()
    }

    #[inline]
    pub fn get(self, index: usize) -> Option<&'a [u8]> {
        self.spans.get(index).map(|span| self.bytes(span))
    }

    /// Like indexing, but the result outlives `self`.
    #[inline]
    pub fn at(self, index: usize) -> &'a [u8] {
        self.bytes(&self.spans[index])
    }

    /// All but the first `count` arguments.
    #[inline]
    pub fn skip(self, count: usize) -> Self {
        Self { spans: &self.spans[count.min(self.len())..], ..self }
    }

    /// At most the first `count` arguments.
    #[inline]
    pub fn take(self, count: usize) -> Self {
        Self { spans: &self.spans[..count.min(self.len())], ..self }
    }

    #[inline]
    pub fn iter(self) -> impl ExactSizeIterator<Item = &'a [u8]> + DoubleEndedIterator + Clone {
        self.spans.iter().map(move |span| self.bytes(span))
    }

    /// The arguments two at a time; an odd last one is left out.
    #[inline]
    pub fn pairs(self) -> impl ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone {
        self.spans.chunks_exact(2).map(move |pair| (self.bytes(&pair[0]), self.bytes(&pair[1])))
    }

    #[inline]
    fn bytes(self, span: &Span) -> &'a [u8] {
        &self.request[span.start as usize..span.start as usize + span.len as usize]
    }
}

impl Index<usize> for Args<'_> {
    type Output = [u8];

    #[inline]
    fn index(&self, index: usize) -> &[u8] {
        self.at(index)
    }
}

impl fmt::Debug for Args<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter().map(|arg| arg.escape_ascii().to_string())).finish()
    }
}

/// A request that owns its bytes: queued, parked or made up by the process itself.
#[derive(Clone, Debug, Default)]
pub struct OwnedArgs {
    request: Vec<u8>,
    spans: Vec<Span>,
}

impl OwnedArgs {
    /// # Panics
    /// If the request would pass 4 GiB, which [`Limits`](crate::Limits) rules out for what peers send.
    pub fn new<A: AsRef<[u8]>>(args: impl IntoIterator<Item = A, IntoIter: ExactSizeIterator>) -> Self {
        let args = args.into_iter();
        let mut owned = Self { request: Vec::new(), spans: Vec::with_capacity(args.len()) };
        write_array_header(&mut owned.request, args.len());
        for arg in args {
            let arg = arg.as_ref();
            write_bulk(&mut owned.request, arg);
            let end = u32::try_from(owned.request.len() - 2).expect("a request is under 4 GiB");
            owned.spans.push(Span { start: end - arg.len() as u32, len: arg.len() as u32 });
        }
        owned
    }

    pub fn args(&self) -> Args<'_> {
        Args::new(&self.request, &self.spans)
    }
}

impl From<Args<'_>> for OwnedArgs {
    fn from(args: Args<'_>) -> Self {
        Self::new(args.iter())
    }
}
