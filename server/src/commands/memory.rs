//! `MEMORY`.

use codis_resp::{Args, Reply};

use super::{
    DataFamily, Error, Outcome,
    parse::{self, keyword},
};
use crate::{db::Db, store::Table};

pub(super) const DATA_COMMANDS: DataFamily = &[("memory|usage", usage)];

fn usage(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    // A value's estimate takes bounded time, so the number of samples is only checked.
    let mut options = args.skip(3).iter();
    while let Some(option) = options.next() {
        match (&*keyword(option), options.next()) {
            (b"samples", Some(count)) if parse::int(count)? >= 0 => {}
            _ => return Err(Error::SYNTAX),
        }
    }
    match db.peek(&args[2]) {
        Some(entry) => reply.count(Table::bytes_for(entry)),
        None => reply.null(),
    }
    Ok(())
}
