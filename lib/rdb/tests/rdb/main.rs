mod damage;
mod encodings;
mod model;
mod oracle;
mod redis;
mod round_trip;
