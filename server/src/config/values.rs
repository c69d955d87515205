//! Values that have a syntax of their own.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, ToSocketAddrs};

use super::syntax::{Bytes, Integer, Syntax, Words, utf8};
use crate::{db::Class, memory::Share, replication::redis::Address};

/// Which clients may use a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Allowed {
    Nowhere,
    /// Those on the loopback interface.
    Locally,
    Anywhere,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BindAddress {
    pub(crate) ip: IpAddr,
    /// The server starts even if the machine lacks it.
    pub(crate) optional: bool,
}

impl BindAddress {
    pub(super) const EVERYWHERE: [Self; 2] = [
        Self { ip: IpAddr::V4(Ipv4Addr::UNSPECIFIED), optional: false },
        Self { ip: IpAddr::V6(Ipv6Addr::UNSPECIFIED), optional: true },
    ];

    fn parse(word: &str) -> Result<Self, String> {
        let host = word.strip_prefix('-').unwrap_or(word);
        let ip = match host {
            "*" => Some(Ipv4Addr::UNSPECIFIED.into()),
            "::*" => Some(Ipv6Addr::UNSPECIFIED.into()),
            _ => (host, 0)
                .to_socket_addrs()
                .ok()
                .and_then(|found| found.map(|addr| addr.ip()).min_by_key(IpAddr::is_ipv6)),
        };
        let ip = ip.ok_or_else(|| format!("'{host}' is neither an IP address nor a known host name"))?;
        Ok(Self { ip, optional: host != word })
    }
}

pub(super) struct Addresses;

impl Syntax<Vec<BindAddress>> for Addresses {
    const WORDS: Words = Words::Several;

    fn read(&self, text: &[u8], field: &mut Vec<BindAddress>) -> Result<(), String> {
        let words: Vec<_> = utf8(text)?.split_ascii_whitespace().collect();
        if !(1..=16).contains(&words.len()) {
            return Err("it takes from 1 to 16 addresses".into());
        }
        *field = words.into_iter().map(BindAddress::parse).collect::<Result<_, _>>()?;
        Ok(())
    }

    fn show(&self, field: &Vec<BindAddress>) -> Vec<u8> {
        let word = |&BindAddress { ip, optional }: &BindAddress| {
            let host = match ip {
                IpAddr::V4(Ipv4Addr::UNSPECIFIED) => "*".into(),
                IpAddr::V6(Ipv6Addr::UNSPECIFIED) => "::*".into(),
                _ => ip.to_string(),
            };
            if optional { format!("-{host}") } else { host }
        };
        field.iter().map(word).collect::<Vec<_>>().join(" ").into()
    }
}

pub(super) struct HostAndPort;

impl Syntax<Option<Address>> for HostAndPort {
    const WORDS: Words = Words::Several;

    fn read(&self, text: &[u8], field: &mut Option<Address>) -> Result<(), String> {
        *field = match utf8(text)?.split_ascii_whitespace().collect::<Vec<_>>()[..] {
            [] => None,
            [host, port] => Address::parse(host.as_bytes(), port.as_bytes())?,
            _ => return Err("it takes a host and a port, or NO ONE".into()),
        };
        Ok(())
    }

    fn show(&self, field: &Option<Address>) -> Vec<u8> {
        field.as_ref().map(|Address { host, port }| format!("{host} {port}").into()).unwrap_or_default()
    }
}

/// How much a client may leave unread: `hard_bytes` ever, and `soft_bytes` for `soft_s`. 0 bytes is no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct OutputLimit {
    pub(crate) hard_bytes: usize,
    pub(crate) soft_bytes: usize,
    pub(crate) soft_s: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct OutputLimits {
    pub(crate) normal: OutputLimit,
    pub(crate) replica: OutputLimit,
    pub(crate) pubsub: OutputLimit,
}

impl Default for OutputLimits {
    fn default() -> Self {
        Self {
            normal: OutputLimit::default(),
            replica: OutputLimit { hard_bytes: 256 << 20, soft_bytes: 64 << 20, soft_s: 60 },
            pubsub: OutputLimit { hard_bytes: 32 << 20, soft_bytes: 8 << 20, soft_s: 60 },
        }
    }
}

/// The classes that are not named keep their limits.
pub(super) struct LimitsByClass;

impl Syntax<OutputLimits> for LimitsByClass {
    const WORDS: Words = Words::Several;

    fn read(&self, text: &[u8], field: &mut OutputLimits) -> Result<(), String> {
        let words: Vec<_> = utf8(text)?.split_ascii_whitespace().map(str::as_bytes).collect();
        let (classes @ [_, ..], []) = words.as_chunks() else {
            return Err("Wrong number of arguments in buffer limit configuration.".into());
        };
        for [class, hard, soft, seconds] in classes {
            let limit = match &*class.to_ascii_lowercase() {
                b"normal" => &mut field.normal,
                b"replica" | b"slave" => &mut field.replica,
                b"pubsub" => &mut field.pubsub,
                _ => return Err("Invalid client class specified in buffer limit configuration.".into()),
            };
            (Bytes(0, i64::MAX).read(hard, &mut limit.hard_bytes))
                .and(Bytes(0, i64::MAX).read(soft, &mut limit.soft_bytes))
                .and(Integer(0, i32::MAX.into()).read(seconds, &mut limit.soft_s))
                .map_err(|_| "Error in hard, soft or soft_seconds setting in buffer limit configuration.")?;
        }
        Ok(())
    }

    fn show(&self, field: &OutputLimits) -> Vec<u8> {
        let classes = [("normal", field.normal), ("slave", field.replica), ("pubsub", field.pubsub)];
        let words = classes.map(|(class, limit)| {
            format!("{class} {} {} {}", limit.hard_bytes, limit.soft_bytes, limit.soft_s)
        });
        words.join(" ").into()
    }
}

pub(super) struct EventClasses;

impl Syntax<Class> for EventClasses {
    fn read(&self, text: &[u8], field: &mut Class) -> Result<(), String> {
        *field = Class::parse(text).ok_or("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.")?;
        Ok(())
    }

    fn show(&self, field: &Class) -> Vec<u8> {
        field.to_string().into()
    }
}

pub(super) struct BytesOrPercent;

impl Syntax<Share> for BytesOrPercent {
    fn read(&self, text: &[u8], field: &mut Share) -> Result<(), String> {
        let mut amount = 0;
        *field = match text.strip_suffix(b"%") {
            Some(digits) => {
                let outcome = Integer(0, 100).read(digits, &mut amount);
                outcome.map_err(|_| "percentage argument must be less or equal to 100")?;
                Share::Percent(amount)
            }
            None => Bytes(0, i64::MAX).read(text, &mut amount).map(|()| Share::Bytes(amount))?,
        };
        Ok(())
    }

    fn show(&self, field: &Share) -> Vec<u8> {
        match field {
            Share::Bytes(bytes) => bytes.to_string().into(),
            Share::Percent(percent) => format!("{percent}%").into(),
        }
    }
}
