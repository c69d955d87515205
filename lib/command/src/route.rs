//! What the proxy does with a command.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// To the owner of its keys, which must share a slot.
    Keys,
    /// Like [`Keys`](Self::Keys), but it may have none, and then runs on any group.
    Script,
    /// One request for each group that owns some of its keys.
    Split(Merge),
    /// To every group.
    Cluster(Merge),
    /// To one group, since all would answer alike.
    AnyGroup,
    /// To the owner of the slot that its arguments name.
    Cursor,
    Transaction,
    PubSub,
    /// Answered by the proxy.
    Proxy,
    /// A container: each of its subcommands has a route of its own.
    Subcommand,
    /// Only servers take it.
    Refused,
}

/// How the replies of several groups become one. Unless it says otherwise, any error is the reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Merge {
    /// Arrays with an item for each key, put back in the order of the keys.
    Values,
    Sum,
    /// All give the same reply.
    Agreed,
    Concatenated,
    /// One of the replies that are not null.
    Random,
    /// Arrays of truth values: true where all are.
    Everywhere,
    /// A success, if any group has one.
    Anywhere,
    /// The least of integers, or of each item of arrays of them.
    Least,
}
