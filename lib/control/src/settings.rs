//! The settings that users may give to all of a cluster's servers, and the flags that they become.

use std::{collections::BTreeMap, fmt, str::FromStr};

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Persistence {
    /// Every write is appended to a log.
    #[default]
    Log,
    /// The data is saved at intervals and on a clean stop.
    Snapshot,
    None,
}

/// A Redis directive that cannot break a cluster.
#[derive(Debug)]
pub struct Directive {
    pub name: &'static str,
    /// What its value must be, in words.
    pub expects: &'static str,
    /// The same as a regular expression, for the Kubernetes API server to check.
    pub pattern: &'static str,
    accepts: fn(&str) -> bool,
}

pub static DIRECTIVES: [Directive; 4] = [
    Directive {
        name: "appendfsync",
        expects: "always, everysec or no",
        pattern: "^(always|everysec|no)$",
        accepts: |value| matches!(value, "always" | "everysec" | "no"),
    },
    Directive {
        name: "maxmemory",
        expects: "a size such as 512mb or 4gb",
        pattern: "^([0-9]{1,18}[bB]?|[0-9]{1,9}[kKmMgG][bB]?)$",
        accepts: is_size,
    },
    Directive {
        name: "maxmemory-policy",
        expects: "noeviction, volatile-ttl, or allkeys- or volatile- followed by lru, lfu or random",
        pattern: "^(noeviction|volatile-ttl|(allkeys|volatile)-(lru|lfu|random))$",
        accepts: |value| {
            matches!(value, "noeviction" | "volatile-ttl")
                || matches!(value.split_once('-'), Some(("allkeys" | "volatile", "lru" | "lfu" | "random")))
        },
    },
    Directive {
        name: "notify-keyspace-events",
        expects: "letters out of KEAglshzxetdmn and the dollar sign",
        pattern: "^[KEAg$lshzxetdmn]*$",
        accepts: |value| value.chars().all(|class| "KEAg$lshzxetdmn".contains(class)),
    },
];

fn is_size(value: &str) -> bool {
    let value = value.strip_suffix(['b', 'B']).unwrap_or(value);
    let (digits, most) = value.strip_suffix(['k', 'K', 'm', 'M', 'g', 'G']).map_or((value, 18), |n| (n, 9));
    (1..=most).contains(&digits.len()) && digits.bytes().all(|digit| digit.is_ascii_digit())
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum SettingError {
    #[error("{0:?} cannot be set; the settings are {names}", names = Directive::names())]
    Unknown(String),
    #[error("{name} must be {expects}, not {value:?}")]
    Value { name: &'static str, expects: &'static str, value: String },
    #[error("appendfsync applies only when persistence is the log")]
    NoLog,
    #[error("persistence must be log, snapshot or none, not {0:?}")]
    Persistence(String),
}

impl Directive {
    /// All of them, for a message.
    pub fn names() -> String {
        DIRECTIVES.iter().map(|directive| directive.name).collect::<Vec<_>>().join(", ")
    }
}

/// Checked settings.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ServerSettings {
    persistence: Persistence,
    config: BTreeMap<String, String>,
}

impl ServerSettings {
    pub fn new(persistence: Persistence, config: BTreeMap<String, String>) -> Result<Self, SettingError> {
        for (name, value) in &config {
            let directive = DIRECTIVES.iter().find(|directive| directive.name == name);
            let &Directive { name, expects, accepts, .. } =
                directive.ok_or_else(|| SettingError::Unknown(name.clone()))?;
            if !accepts(value) {
                return Err(SettingError::Value { name, expects, value: value.clone() });
            }
        }
        if persistence != Persistence::Log && config.contains_key("appendfsync") {
            return Err(SettingError::NoLog);
        }
        Ok(Self { persistence, config })
    }

    /// For `codis server`.
    pub fn flags(&self) -> Vec<String> {
        let persistence: &[&str] = match self.persistence {
            Persistence::Log => &["--appendonly", "yes", "--save", ""],
            Persistence::Snapshot => &["--appendonly", "no"],
            Persistence::None => &["--appendonly", "no", "--save", ""],
        };
        let config = self.config.iter().flat_map(|(name, value)| [format!("--{name}"), value.clone()]);
        persistence.iter().map(|&flag| flag.to_owned()).chain(config).collect()
    }
}

impl fmt::Display for Persistence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Log => "log",
            Self::Snapshot => "snapshot",
            Self::None => "none",
        })
    }
}

impl FromStr for Persistence {
    type Err = SettingError;

    fn from_str(text: &str) -> Result<Self, SettingError> {
        [Self::Log, Self::Snapshot, Self::None]
            .into_iter()
            .find(|mode| mode.to_string().eq_ignore_ascii_case(text))
            .ok_or_else(|| SettingError::Persistence(text.to_owned()))
    }
}
