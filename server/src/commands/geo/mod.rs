//! Geo commands. Their keys are sorted sets, whose scores stand for points.

mod area;
mod grid;
mod search;

use codis_resp::{Args, Reply};
use grid::Point;
use search::{Form, search};

use super::{
    DataFamily, Error, Outcome,
    parse::{self, keyword},
    sorted_sets::{self, AddOptions},
};
use crate::db::Db;

pub(super) const COMMANDS: DataFamily = &[
    ("geoadd", geoadd),
    ("geopos", geopos),
    ("geohash", geohash),
    ("geodist", geodist),
    ("georadius", |db, args, reply| search(db, args, reply, Form::AroundPoint { may_store: true })),
    ("georadius_ro", |db, args, reply| search(db, args, reply, Form::AroundPoint { may_store: false })),
    ("georadiusbymember", |db, args, reply| search(db, args, reply, Form::AroundMember { may_store: true })),
    ("georadiusbymember_ro", |db, args, reply| {
        search(db, args, reply, Form::AroundMember { may_store: false })
    }),
    ("geosearch", |db, args, reply| search(db, args, reply, Form::Search)),
    ("geosearchstore", |db, args, reply| search(db, args, reply, Form::SearchAndStore)),
];

/// Reads the first two arguments.
fn parse_point(args: Args) -> Result<Point, Error> {
    let (longitude, latitude) = (parse::float(&args[0])?, parse::float(&args[1])?);
    let point = Some(Point { longitude, latitude }).filter(|point| point.is_on_the_map());
    point.ok_or_else(|| format!("ERR invalid longitude,latitude pair {longitude:.6},{latitude:.6}").into())
}

/// In metres.
fn parse_unit(arg: &[u8]) -> Result<f64, Error> {
    match &*keyword(arg) {
        b"m" => Ok(1.0),
        b"km" => Ok(1000.0),
        b"ft" => Ok(0.3048),
        b"mi" => Ok(1609.34),
        _ => Err(Error::new("ERR unsupported unit provided. please use M, KM, FT, MI")),
    }
}

fn write_point(reply: &mut Reply, point: Point) {
    reply.array(2);
    for degrees in [point.longitude, point.latitude] {
        let text = format!("{degrees:.17}");
        let text = text.trim_end_matches('0').trim_end_matches('.');
        if reply.is_resp3() {
            reply.buffer().extend_from_slice([",", text, "\r\n"].concat().as_bytes());
        } else {
            reply.bulk(text);
        }
    }
}

fn write_distance(reply: &mut Reply, distance: f64) {
    let scaled = (distance * 10_000.0).round_ties_even() as u64;
    reply.bulk(format!("{}.{:04}", scaled / 10_000, scaled % 10_000));
}

fn geoadd(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    let (mut options, conditions) = (AddOptions::default(), AddOptions::ONLY_NEW | AddOptions::ONLY_EXISTING);
    let triples = options.parse(args, conditions | AddOptions::COUNT_CHANGED);
    if triples.is_empty() || !triples.len().is_multiple_of(3) || options.contains(conditions) {
        return Err(Error::SYNTAX);
    }
    let member = |at| Ok((triples.at(at + 2), parse_point(triples.skip(at))?.score()));
    let members: Vec<_> = (0..triples.len()).step_by(3).map(member).collect::<Result<_, Error>>()?;
    sorted_sets::add(db, &args[1], reply, options, members.into_iter())
}

/// Replies with an array that has something for each member that is named.
fn for_each_point(
    db: &mut Db,
    args: Args,
    reply: &mut Reply,
    write: fn(&mut Reply, Option<Point>),
) -> Outcome {
    let set = sorted_sets::read(db, &args[1])?;
    reply.array(args.len() - 2);
    args.skip(2).iter().for_each(|name| write(reply, set.score(name).map(Point::from_score)));
    Ok(())
}

fn geopos(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    for_each_point(db, args, reply, |reply, point| match point {
        Some(point) => write_point(reply, point),
        None => reply.null_array(),
    })
}

fn geohash(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    for_each_point(db, args, reply, |reply, point| reply.bulk_or_null(point.map(Point::geohash)))
}

fn geodist(db: &mut Db, args: Args, reply: &mut Reply) -> Outcome {
    if args.len() > 5 {
        return Err(Error::SYNTAX);
    }
    let unit_m = args.get(4).map_or(Ok(1.0), parse_unit)?;
    let set = sorted_sets::read(db, &args[1])?;
    match [2, 3].map(|at| set.score(&args[at]).map(Point::from_score)) {
        [Some(from), Some(to)] => write_distance(reply, from.metres_to(to) / unit_m),
        _ => reply.null(),
    }
    Ok(())
}
