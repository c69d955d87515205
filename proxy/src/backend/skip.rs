//! Passes over a reply without holding it in memory.

use codis_resp::ProtocolError;

use crate::wire::header;

pub(super) struct Skipper {
    /// A push answers no request.
    pub(super) is_push: bool,
    values_left: u64,
    bytes_left: u64,
    /// It is inside a value that ends with its line.
    in_line: bool,
}

impl Skipper {
    /// For the reply that `input` starts with.
    pub(super) fn new(input: &[u8]) -> Self {
        Self { is_push: input.starts_with(b">"), values_left: 1, bytes_left: 0, in_line: false }
    }

    pub(super) fn is_done(&self) -> bool {
        self.values_left == 0 && self.bytes_left == 0 && !self.in_line
    }

    /// How many of these bytes belong to the reply and can be dropped.
    pub(super) fn skip(&mut self, input: &[u8]) -> Result<usize, ProtocolError> {
        let mut rest = input;
        while !self.is_done() && !rest.is_empty() {
            if self.bytes_left > 0 {
                let count = self.bytes_left.min(rest.len() as u64);
                (self.bytes_left, rest) = (self.bytes_left - count, &rest[count as usize..]);
            } else if self.in_line {
                let newline = rest.iter().position(|&byte| byte == b'\n');
                (self.in_line, rest) = (newline.is_none(), &rest[newline.map_or(rest.len(), |at| at + 1)..]);
            } else if b"$=!*~>%|".contains(&rest[0]) {
                if !rest.contains(&b'\n') {
                    break;
                }
                let (len, after) = header(rest).ok_or(ProtocolError::MalformedReply)?;
                self.values_left -= 1;
                match (rest[0], u64::try_from(len)) {
                    (_, Err(_)) => {}
                    (b'$' | b'=' | b'!', Ok(len)) => self.bytes_left = len + 2,
                    (b'%', Ok(len)) => self.values_left = self.values_left.saturating_add(len * 2),
                    (b'|', Ok(len)) => self.values_left = self.values_left.saturating_add(len * 2 + 1),
                    (_, Ok(len)) => self.values_left = self.values_left.saturating_add(len),
                }
                rest = after;
            } else {
                (self.values_left, self.in_line) = (self.values_left - 1, true);
            }
        }
        Ok(input.len() - rest.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exactly_one_reply_is_skipped_however_it_is_cut_up() {
        let nested =
            "*4\r\n$4\r\n\r\n\r\n\r\n%1\r\n+key\r\n~2\r\n$-1\r\n*0\r\n|1\r\n:1\r\n_\r\n,1.5\r\n$0\r\n\r\n";
        for reply in ["+OK\r\n", "$3\r\nabc\r\n", "*-1\r\n", nested] {
            let stream = format!("{reply}:7\r\n").into_bytes();
            for step in 1..stream.len() {
                let (mut skipper, mut skipped, mut arrived) = (Skipper::new(&stream), 0, 0);
                while !skipper.is_done() {
                    assert!(arrived < stream.len(), "{reply:?} never ended");
                    arrived = stream.len().min(arrived + step);
                    skipped += skipper.skip(&stream[skipped..arrived]).unwrap();
                }
                assert_eq!(skipped, reply.len(), "{reply:?} in steps of {step}");
            }
        }
    }
}
