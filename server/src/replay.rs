//! Applies effects that were recorded earlier, or by another server.

use codis_resp::{Args, Frame, Limits, Protocol, Reply, RequestFramer, Span};

use crate::{
    db::{Expiry, effects::Effect},
    net::ClientId,
    server::Server,
};

/// An effect may be larger than the request that caused it, and the limits may have been lowered since.
pub(crate) const NO_LIMITS: Limits =
    Limits { max_args: u32::MAX, max_bulk_bytes: u32::MAX, max_request_bytes: u32::MAX, authenticated: true };

/// The effects before it were applied, so the data no longer matches any offset of the stream.
#[derive(Debug, thiserror::Error)]
#[error("the effect at byte {position} failed: {reason}")]
pub(crate) struct FailedEffect {
    pub(crate) position: usize,
    pub(crate) reason: String,
}

/// How many bytes at the start of `stream` are whole units.
pub(crate) fn whole_units_len(stream: &[u8]) -> usize {
    let (mut rest, mut len) = (stream, 0);
    while let Some(effect) = Effect::split_off(&mut rest) {
        if effect.ends_unit {
            len = stream.len() - rest.len();
        }
    }
    len
}

impl Server {
    /// Runs whole units of effect records, in any slot, without recording them again.
    pub(crate) fn apply_effects(&mut self, units: &[u8]) -> Result<(), FailedEffect> {
        let whole = whole_units_len(units);
        if whole < units.len() {
            return Err(FailedEffect { position: whole, reason: "its unit is incomplete".into() });
        }
        let db = &mut self.db;
        let saved = (db.selected, db.expiry, db.may_block, db.owned.take(), db.settings.max_string_bytes);
        (db.expiry, db.may_block, db.settings.max_string_bytes) = (Expiry::Ignore, false, u32::MAX as usize);
        db.now_ms = crate::clock::now_us() / 1000;
        let was_recording = db.effects.set_recording(false);

        let (mut rest, mut spans, mut reply) = (units, Vec::new(), Vec::new());
        let mut outcome = Ok(());
        while outcome.is_ok() {
            let position = units.len() - rest.len();
            let Some(effect) = Effect::split_off(&mut rest) else { break };
            outcome = self
                .apply_effect(effect, &mut spans, &mut reply)
                .map_err(|reason| FailedEffect { position, reason });
        }

        let db = &mut self.db;
        db.effects.set_recording(was_recording);
        (db.selected, db.expiry, db.may_block, db.owned, db.settings.max_string_bytes) = saved;
        outcome
    }

    /// Applies whole units of another server's stream, and adds them unchanged to this server's stream and log.
    pub(crate) fn follow_effects(&mut self, units: &[u8]) -> Result<(), FailedEffect> {
        self.apply_effects(units).map(|()| self.db.effects.append_units(units))
    }

    fn apply_effect(
        &mut self,
        effect: Effect,
        spans: &mut Vec<Span>,
        reply: &mut Vec<u8>,
    ) -> Result<(), String> {
        spans.clear();
        reply.clear();
        let frame = RequestFramer::default().frame(effect.command, &NO_LIMITS, spans);
        if frame != Ok(Frame::Array(effect.command.len())) || spans.is_empty() {
            return Err("it is not a command".into());
        }
        let databases = self.db.keyspace.database_count();
        if effect.db >= databases {
            return Err(format!("it is for database {}, but `databases` is {databases}", effect.db));
        }
        let args = Args::new(effect.command, spans);
        let command = codis_command::resolve(args)
            .map_err(|error| String::from_utf8_lossy(error.message(args).as_ref()).into_owned())?;
        (self.db.selected, self.clients[ClientId::INTERNAL].db) = (effect.db, effect.db);
        if self.run_handler(ClientId::INTERNAL, command, args, &mut Reply::new(reply, Protocol::Resp2)) {
            return Ok(());
        }
        Err(format!(
            "{}: {}",
            command.name,
            String::from_utf8_lossy(reply).trim_start_matches('-').trim_end()
        ))
    }
}
