//! The table of commands: arity, flags, keys and routing.
