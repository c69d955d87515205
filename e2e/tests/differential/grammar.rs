//! Random commands from the tables in `families/`.
//!
//! A line of a table is `name = pattern`, or the pattern of a command. In a pattern:
//!
//! | Syntax | Stands for |
//! |---|---|
//! | `word`, `"two words\r\n"` | That argument |
//! | `<name>` | The pattern of that name, in the family's table or in `common.txt` |
//! | `<-5..9>`, `<text 1..9>`, `<bytes 1..9>` | A number; that many letters; that many bytes |
//! | `<prefix>` | What all keys of a sequence start with: nothing, or a hash tag |
//! | `<rising>`, `<risen>` | A counter's next value; a value near those that it has had |
//! | `a \| b \| ?c` | One of them. `?` makes a choice, or a line, rare |
//! | `(a b)`, `[a b]` | A group; a group that is left out half of the time |
//! | `a...`, `a{5..9}` | One to three of them; that many of them |
//! | `a~b` | The two as one argument |
//! | `a ; b` | Two commands. The last command of a line is now and then spoiled, unless `;` follows it |

use std::{collections::HashMap, ops::RangeInclusive};

use codis_resp::split_words;
use fastrand::Rng;

pub(crate) type Command = Vec<Vec<u8>>;

const COMMON: &str = include_str!("families/common.txt");
/// How many times likelier an ordinary choice is than a rare one.
const RARITY: u32 = 8;

enum Pattern {
    Word(Vec<u8>),
    Named(String),
    Sequence(Vec<Pattern>),
    Choice(Vec<(u32, Pattern)>),
    Repeat(Box<Pattern>, RangeInclusive<i64>),
    Glue,
    EndOfCommand,
}

pub(crate) struct Grammar {
    commands: Pattern,
    named: HashMap<String, Pattern>,
}

impl Grammar {
    pub(crate) fn parse(table: &str) -> Self {
        let (mut commands, mut named) = (Vec::new(), HashMap::new());
        let lines = COMMON.lines().chain(table.lines()).map(str::trim);
        for line in lines.filter(|line| !line.is_empty() && !line.starts_with('#')) {
            let definition = line.split_once(" = ").filter(|(name, _)| !name.contains(' '));
            let mut parser = Parser(definition.map_or(line, |(_, pattern)| pattern));
            let choices = parser.choices();
            assert_eq!(parser.0, "", "a stray bracket in: {line}");
            match definition {
                Some((name, _)) => drop(named.insert(name.into(), Pattern::Choice(choices))),
                None => commands.extend(choices),
            }
        }
        Self { commands: Pattern::Choice(commands), named }
    }

    /// The table's `<setup>`, then `lines` of its lines. Every key starts with `key_prefix`.
    pub(crate) fn sequence(&self, rng: Rng, key_prefix: &str, lines: usize) -> Vec<Command> {
        let commands = vec![Vec::new()];
        let mut writer = Writer { grammar: self, rng, key_prefix, counter: 0, glued: false, commands };
        writer.write(&self.named["setup"]);
        for _ in 0..lines {
            writer.write(&Pattern::EndOfCommand);
            writer.write(&self.commands);
            writer.now_and_then_spoil();
        }
        writer.commands.retain(|command| !command.is_empty());
        writer.commands
    }
}

fn range(text: &str) -> Option<RangeInclusive<i64>> {
    let (first, last) = text.split_once("..")?;
    Some(first.parse().ok()?..=last.parse().ok()?)
}

/// The rest of a line.
struct Parser<'a>(&'a str);

impl<'a> Parser<'a> {
    fn eat(&mut self, token: &str) -> bool {
        self.0.trim_start().strip_prefix(token).map(|rest| self.0 = rest).is_some()
    }

    fn until(&mut self, end: char) -> &'a str {
        let Some((inside, rest)) = self.0.split_once(end) else { panic!("no {end} in: {}", self.0) };
        self.0 = rest;
        inside
    }

    fn choices(&mut self) -> Vec<(u32, Pattern)> {
        let mut choices = Vec::new();
        loop {
            let weight = if self.eat("?") { 1 } else { RARITY };
            choices.push((weight, Pattern::Sequence(std::iter::from_fn(|| self.repeated()).collect())));
            if !self.eat("|") {
                return choices;
            }
        }
    }

    fn repeated(&mut self) -> Option<Pattern> {
        let item = self.item()?;
        Some(if self.eat("...") {
            Pattern::Repeat(item.into(), 1..=3)
        } else if self.eat("{") {
            Pattern::Repeat(item.into(), range(self.until('}')).expect("a range in braces"))
        } else {
            item
        })
    }

    fn group(&mut self, end: &str) -> Pattern {
        let choices = self.choices();
        assert!(self.eat(end), "no {end} before: {}", self.0);
        Pattern::Choice(choices)
    }

    fn item(&mut self) -> Option<Pattern> {
        Some(if self.eat("(") {
            self.group(")")
        } else if self.eat("[") {
            Pattern::Repeat(self.group("]").into(), 0..=1)
        } else if self.eat("<") {
            Pattern::Named(self.until('>').into())
        } else if self.eat("\"") {
            let quoted = format!("\"{}\"", self.until('"'));
            Pattern::Word(split_words(quoted.as_bytes()).expect("the quotes are balanced").concat())
        } else if self.eat("~") {
            Pattern::Glue
        } else if self.eat(";") {
            Pattern::EndOfCommand
        } else {
            let rest = self.0.trim_start();
            let (word, after) = rest.split_at(rest.find(|c| " ()[]<|~;".contains(c)).unwrap_or(rest.len()));
            self.0 = after;
            (!word.is_empty()).then(|| Pattern::Word(word.into()))?
        })
    }
}

struct Writer<'a> {
    grammar: &'a Grammar,
    rng: Rng,
    key_prefix: &'a str,
    counter: i64,
    glued: bool,
    commands: Vec<Command>,
}

impl Writer<'_> {
    fn command(&mut self) -> &mut Command {
        self.commands.last_mut().expect("there is always a command being written")
    }

    fn word(&mut self, word: impl Into<Vec<u8>>) {
        if std::mem::take(&mut self.glued) {
            self.command().last_mut().expect("a word before ~").extend(word.into());
        } else {
            self.command().push(word.into());
        }
    }

    fn write(&mut self, pattern: &Pattern) {
        match pattern {
            Pattern::Word(word) => self.word(word.clone()),
            Pattern::Named(name) => self.named(name),
            Pattern::Sequence(items) => items.iter().for_each(|item| self.write(item)),
            Pattern::Repeat(item, times) => (0..self.rng.i64(times.clone())).for_each(|_| self.write(item)),
            Pattern::Glue => self.glued = true,
            Pattern::EndOfCommand => self.commands.push(Vec::new()),
            Pattern::Choice(choices) => {
                let mut ticket = self.rng.u32(..choices.iter().map(|(weight, _)| weight).sum::<u32>());
                let drawn = choices.iter().find(|(weight, _)| {
                    let (rest, drawn) = ticket.overflowing_sub(*weight);
                    ticket = rest;
                    drawn
                });
                self.write(&drawn.expect("the ticket is below the total").1);
            }
        }
    }

    fn named(&mut self, name: &str) {
        let sized = |kind| name.strip_prefix(kind).and_then(range);
        let word = if let Some(pattern) = self.grammar.named.get(name) {
            return self.write(pattern);
        } else if let Some(numbers) = range(name) {
            self.rng.i64(numbers).to_string().into_bytes()
        } else if let Some(lengths) = sized("text ") {
            (0..self.rng.i64(lengths)).map(|_| self.rng.u8(b'a'..=b'd')).collect()
        } else if let Some(lengths) = sized("bytes ") {
            (0..self.rng.i64(lengths)).map(|_| self.rng.u8(..)).collect()
        } else {
            match name {
                "prefix" => self.key_prefix.into(),
                "rising" => {
                    self.counter += self.rng.i64(0..=2);
                    self.counter.to_string().into_bytes()
                }
                "risen" => self.rng.i64(0..=self.counter + 1).to_string().into_bytes(),
                _ => panic!("no table defines <{name}>"),
            }
        };
        self.word(word);
    }

    /// Never shifts an argument into another place, where a small number could become a timeout.
    fn now_and_then_spoil(&mut self) {
        let len = self.command().len();
        let Some(place) = self.rng.choice(1..len) else { return };
        match self.rng.u8(..40) {
            0 => self.command().truncate(place),
            1 => self.named("junk"),
            2 | 3 => {
                self.named("junk");
                self.command().swap_remove(place);
            }
            4 => self.command().iter_mut().for_each(|word| word.make_ascii_lowercase()),
            _ => {}
        }
    }
}
