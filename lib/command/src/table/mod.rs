//! The table, one file for each family of commands.

use crate::{Command, keys::Access};

/// A row is: name, arity, `[flags]`, `[ACL categories]`, route, and for a command with keys,
/// `, where they are => what it does to them` (to the first and to the others, if that differs).
macro_rules! rows {
    ($($name:literal $arity:literal [$($flag:ident)*] [$($category:ident)*] $route:expr
        $(, $layout:expr => $($access:ident)+)?;)*) => {
        #[allow(unused_imports)]
        use crate::{Categories, Command, Flags, Merge::*, Route::*, keys::{access::*, layouts::*}};

        pub(super) const ROWS: &[Command] = &[$(Command {
            name: $name,
            arity: $arity,
            flags: Flags::empty()$(.union(Flags::$flag))*,
            categories: Categories::empty()$(.union(Categories::$category))*,
            route: $route,
            layout: [$($layout,)? NoKeys][0],
            access: super::first_and_last(&[$($($access),+)?]),
            index: 0,
            parent: None,
            is_container: false,
        }),*];
    };
}

mod codis;
mod collections;
mod keyspace;
mod server;
mod sessions;
mod sorted_sets;
mod streams;
mod strings;

const FAMILIES: [&[Command]; 8] = [
    strings::ROWS,
    keyspace::ROWS,
    collections::ROWS,
    sorted_sets::ROWS,
    streams::ROWS,
    sessions::ROWS,
    server::ROWS,
    codis::ROWS,
];

pub(crate) const COUNT: usize = {
    let (mut count, mut family) = (0, 0);
    while family < FAMILIES.len() {
        count += FAMILIES[family].len();
        family += 1;
    }
    count
};

/// The rows of all families, numbered, with each subcommand tied to the container above it.
pub(crate) static COMMANDS: [Command; COUNT] = {
    let mut commands = [FAMILIES[0][0]; COUNT];
    let (mut index, mut family, mut row, mut top_level) = (0, 0, 0, 0);
    while index < COUNT {
        if row == FAMILIES[family].len() {
            (family, row) = (family + 1, 0);
        }
        commands[index] = FAMILIES[family][row];
        commands[index].index = index as u16;
        if names_a_subcommand(commands[index].name) {
            commands[index].parent = Some(top_level as u16);
            commands[top_level].is_container = true;
        } else {
            top_level = index;
        }
        (index, row) = (index + 1, row + 1);
    }
    commands
};

const fn names_a_subcommand(name: &str) -> bool {
    let mut at = 0;
    while at < name.len() && name.as_bytes()[at] != b'|' {
        at += 1;
    }
    at < name.len()
}

const fn first_and_last(access: &[Access]) -> [Access; 2] {
    match *access {
        [] => [&[], &[]],
        [only] => [only, only],
        [first, .., last] => [first, last],
    }
}
