//! `redis.call` and `redis.pcall`.

use codis_command::{Flags, LookupError};
use codis_resp::{
    Args, FloatText, Frame, Limits, Reply, RequestFramer, Span, write_array_header, write_bulk,
};
use mlua::{Lua, MultiValue, Value};

use super::{
    convert::{Fields, ReplyReader},
    native::{ErrorReply, as_number},
    run::with_server,
};
use crate::{
    commands::{Error, Outcome},
    server::Server,
};

const KEPT_BYTES: usize = 64 << 10;

/// Reused from call to call.
#[derive(Default)]
pub(super) struct Scratch {
    request: Vec<u8>,
    spans: Vec<Span>,
    reply: Vec<u8>,
}

/// With `raises`, an error reply is raised, not returned.
pub(super) fn call(lua: &Lua, fields: &Fields, values: MultiValue, raises: bool) -> mlua::Result<Value> {
    with_server(|server| {
        server.attend_to_others(server.clock_us)?;
        let mut scratch = std::mem::take(&mut server.scripting.scratch);
        let outcome = match server.call_from_script(values, &mut scratch) {
            Err(error) => {
                server.stats.count_error(error.text());
                Err(error.text().to_vec())
            }
            Ok(()) => match &scratch.reply[..] {
                [b'-', text @ .., _, _] => Err(text.to_vec()),
                input => Ok(ReplyReader { lua, fields, input }.value(0)),
            },
        };
        for buffer in [&mut scratch.request, &mut scratch.reply] {
            buffer.clear();
            buffer.shrink_to(KEPT_BYTES);
        }
        server.scripting.scratch = scratch;
        outcome.unwrap_or_else(|text| {
            let error = ErrorReply { text, counted: true };
            if raises { Err(mlua::Error::external(error)) } else { error.to_table(lua).map(Value::Table) }
        })
    })
}

impl Server {
    /// Fails if the command did not run.
    fn call_from_script(&mut self, values: MultiValue, scratch: &mut Scratch) -> Outcome {
        let Scratch { request, spans, reply } = scratch;
        let args = encode(values, &self.config.limits, request, spans)?;
        let command = codis_command::resolve(args).map_err(|error| {
            let LookupError::Arity(command) = error else {
                return Error::new("ERR Unknown Redis command called from script");
            };
            self.stats.commands[command.index()].rejected += 1;
            Error::new("ERR Wrong number of args calling Redis command from script")
        })?;
        self.admit_from_script(command, args)
            .inspect_err(|_| self.stats.commands[command.index()].rejected += 1)?;
        let running = self.running_script();
        running.has_written |= command.flags.contains(Flags::WRITE);
        let (id, protocol) = (running.client, running.protocol);
        self.call_nested(id, command, args, &mut Reply::new(reply, protocol));
        Ok(())
    }
}

/// Makes the request that a client would have sent, under the same limits.
pub(super) fn encode<'a>(
    values: MultiValue,
    limits: &Limits,
    request: &'a mut Vec<u8>,
    spans: &'a mut Vec<Span>,
) -> Result<Args<'a>, Error> {
    const TOO_LARGE: Error = Error::new("ERR The script's command is larger than a request may be");
    if values.is_empty() {
        return Err(Error::new("ERR Please specify at least one argument for this redis lib call"));
    }
    write_array_header(request, values.len());
    for value in values {
        match (&value, as_number(&value)) {
            (Value::String(text), _) => write_bulk(request, &text.as_bytes()),
            (_, Some(number)) => write_bulk(request, &FloatText::new(number)),
            _ => return Err(Error::new("ERR Lua redis lib command arguments must be strings or integers")),
        }
        if request.len() > limits.max_request_bytes as usize {
            return Err(TOO_LARGE);
        }
    }
    spans.clear();
    match RequestFramer::default().frame(request, limits, spans) {
        Ok(Frame::Array(_)) => Ok(Args::new(request, spans)),
        _ => Err(TOO_LARGE),
    }
}
