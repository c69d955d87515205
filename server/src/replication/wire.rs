//! What a feed sends after its one RESP reply: `kind (1) │ length (4, little-endian) │ payload`.
//!
//! The link's handshake has the version.

/// Payloads are cut to this, so that a receiver's turn stays short.
pub(crate) const MAX_PAYLOAD_BYTES: usize = 64 * 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Effect records. With any `Part`s before them, they are whole units.
    Units,
    Part,
    /// A piece of an RDB file.
    Rdb,
    /// The snapshot has been sent, as RDB or as effects.
    SnapshotEnd,
    /// Little remains to be sent.
    CaughtUp,
    /// The slots of a move will have no more effects.
    Sealed,
    /// Shows that a quiet link is alive.
    Pulse,
}

const KINDS: [Kind; 7] =
    [Kind::Units, Kind::Part, Kind::Rdb, Kind::SnapshotEnd, Kind::CaughtUp, Kind::Sealed, Kind::Pulse];
pub(crate) const HEADER_BYTES: usize = 5;

pub(crate) fn write_frame(out: &mut Vec<u8>, kind: Kind, payload: &[u8]) {
    out.push(kind as u8);
    out.extend_from_slice(&(payload.len() as u32).to_le_bytes());
    out.extend_from_slice(payload);
}

/// The frame at the start of `input`, if all of it is there.
pub(crate) fn read_frame(input: &[u8]) -> Result<Option<(Kind, &[u8])>, String> {
    let Some((&[kind, len @ ..], rest)) = input.split_first_chunk::<HEADER_BYTES>() else { return Ok(None) };
    let len = u32::from_le_bytes(len) as usize;
    let kind =
        KINDS.get(usize::from(kind)).filter(|_| len <= MAX_PAYLOAD_BYTES).ok_or("a frame is malformed")?;
    Ok(rest.get(..len).map(|payload| (*kind, payload)))
}
