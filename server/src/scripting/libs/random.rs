//! `math.random`. A seed gives the numbers that it gives in Redis, which are those of POSIX's `lrand48`.

use std::{cell::Cell, rc::Rc};

use mlua::{Lua, Result, Table};

use crate::scripting::native::{Arguments, complain, define};

pub(super) fn install(lua: &Lua, math: &Table) -> Result<()> {
    let state = Rc::new(Cell::new(fastrand::u64(..)));
    let seeded = state.clone();
    define(lua, math, "randomseed", move |args| {
        seeded.set(u64::from(args.integer(1)? as u32) << 16 | 0x330E);
        Ok(())
    })?;
    define(lua, math, "random", move |args| {
        const RANGE: u64 = i32::MAX as u64;
        state.set(state.get().wrapping_mul(0x5_DEEC_E66D).wrapping_add(11) % (1 << 48));
        scale(&args, ((state.get() >> 17) % RANGE) as f64 / RANGE as f64)
    })
}

fn scale(args: &Arguments, fraction: f64) -> Result<f64> {
    let bound = |position| args.integer(position).map(|bound| f64::from(bound as i32));
    let (low, high) = match args.len() {
        0 => return Ok(fraction),
        1 => (1.0, bound(1)?),
        2 => (bound(1)?, bound(2)?),
        _ => return Err(complain(args.lua, "wrong number of arguments")),
    };
    if low > high {
        return Err(args.bad(args.len(), "interval is empty"));
    }
    Ok((fraction * (high - low + 1.0)).floor() + low)
}
