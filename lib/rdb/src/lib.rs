//! Reading and writing RDB files and DUMP payloads.
