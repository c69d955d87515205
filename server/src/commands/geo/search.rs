//! `GEOSEARCH`, `GEORADIUS` and their variants.

use codis_resp::{Args, FloatText, Reply, parse_f64};
use either::Either;

use super::{
    area::{Area, Shape},
    grid::Point,
    parse_point, parse_unit, write_distance, write_point,
};
use crate::{
    commands::{
        Error, Outcome, collections,
        parse::{self, keyword},
        sorted_sets,
    },
    db::{Class, Db},
    types::{
        Element,
        list::End,
        sorted_set::{self, Cut, SortedSet},
    },
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    AroundPoint { may_store: bool },
    AroundMember { may_store: bool },
    Search,
    SearchAndStore,
}

#[derive(Default)]
struct Query<'a> {
    /// A member's, or one that was given. A missing key has no member to take it from.
    centre: Option<Either<Option<Point>, Point>>,
    /// With its unit in metres.
    shape: Option<(Shape, f64)>,
    /// The nearest are at the front.
    order: Option<End>,
    count: Option<usize>,
    takes_any: bool,
    with_distance: bool,
    with_score: bool,
    with_point: bool,
    destination: Option<&'a [u8]>,
    stores_distance: bool,
}

struct Found<'a> {
    name: Element<'a>,
    score: f64,
    /// In the query's unit.
    distance: f64,
}

fn parse_size(arg: &[u8], name: &str) -> Result<f64, Error> {
    parse_f64(arg).ok_or_else(|| format!("ERR need numeric {name}").into())
}

fn parse_circle(args: Args) -> Result<(Shape, f64), Error> {
    let radius = parse_size(&args[0], "radius")?;
    if radius < 0.0 {
        return Err(Error::new("ERR radius cannot be negative"));
    }
    Ok((Shape::Circle { radius }, parse_unit(&args[1])?))
}

fn parse_box(args: Args) -> Result<(Shape, f64), Error> {
    let (width, height) = (parse_size(&args[0], "width")?, parse_size(&args[1], "height")?);
    if width < 0.0 || height < 0.0 {
        return Err(Error::new("ERR height or width cannot be negative"));
    }
    Ok((Shape::Box { width, height }, parse_unit(&args[2])?))
}

fn point_of(set: SortedSet, name: &[u8]) -> Result<Option<Point>, Error> {
    match set.score(name) {
        None if set.len() > 0 => Err(Error::new("ERR could not decode requested zset member")),
        score => Ok(score.map(Point::from_score)),
    }
}

impl<'a> Query<'a> {
    fn parse(args: Args<'a>, form: Form, set: SortedSet) -> Result<Self, Error> {
        let mut query = Self::default();
        let mut options = match form {
            Form::AroundPoint { .. } => {
                query.centre = Some(Either::Right(parse_point(args.skip(2))?));
                query.shape = Some(parse_circle(args.skip(4))?);
                args.skip(6)
            }
            Form::AroundMember { .. } => {
                let centre = point_of(set, &args[2])?;
                query.centre = Some(Either::Left(centre));
                query.shape = centre.map(|_| parse_circle(args.skip(3))).transpose()?;
                args.skip(5)
            }
            Form::Search => args.skip(2),
            Form::SearchAndStore => {
                query.destination = args.get(1);
                args.skip(3)
            }
        };
        while let Some(option) = options.get(0) {
            options = options.skip(1 + query.parse_option(option, options.skip(1), form, set)?);
        }
        query.check(&args[0], form).map(|()| query)
    }

    /// Returns how many of the `values` belong to the option.
    fn parse_option(
        &mut self,
        option: &[u8],
        values: Args<'a>,
        form: Form,
        set: SortedSet,
    ) -> Result<usize, Error> {
        let is_search = matches!(form, Form::Search | Form::SearchAndStore);
        let may_store =
            matches!(form, Form::AroundPoint { may_store: true } | Form::AroundMember { may_store: true });
        match (&*keyword(option), values.len()) {
            (b"withdist", _) => self.with_distance = true,
            (b"withhash", _) => self.with_score = true,
            (b"withcoord", _) => self.with_point = true,
            (b"any", _) => self.takes_any = true,
            (b"asc", _) => self.order = Some(End::Front),
            (b"desc", _) => self.order = Some(End::Back),
            (b"storedist", _) if form == Form::SearchAndStore => self.stores_distance = true,
            (b"count", 1..) => {
                parse::int(&values[0])?;
                self.count = Some(parse::at_least(&values[0], 1, "ERR COUNT must be > 0")?);
                return Ok(1);
            }
            (word @ (b"store" | b"storedist"), 1..) if may_store => {
                (self.destination, self.stores_distance) = (values.get(0), word == b"storedist");
                return Ok(1);
            }
            (b"frommember", 1..) if is_search && !matches!(self.centre, Some(Either::Right(_))) => {
                self.centre = Some(Either::Left(point_of(set, &values[0])?));
                return Ok(1);
            }
            (b"fromlonlat", 2..) if is_search && !matches!(self.centre, Some(Either::Left(_))) => {
                self.centre = Some(Either::Right(parse_point(values)?));
                return Ok(2);
            }
            (b"byradius", 2..) if is_search && !matches!(self.shape, Some((Shape::Box { .. }, _))) => {
                self.shape = Some(parse_circle(values)?);
                return Ok(2);
            }
            (b"bybox", 3..) if is_search && !matches!(self.shape, Some((Shape::Circle { .. }, _))) => {
                self.shape = Some(parse_box(values)?);
                return Ok(3);
            }
            _ => return Err(Error::SYNTAX),
        }
        Ok(0)
    }

    fn check(&self, command: &[u8], form: Form) -> Outcome {
        let missing = |choice| {
            Error::quoting(&format!("ERR exactly one of {choice} can be specified for "), command, "")
        };
        if self.destination.is_some() && self.details() > 0 {
            let culprit =
                if form == Form::SearchAndStore { "GEOSEARCHSTORE" } else { "STORE option in GEORADIUS" };
            Err(format!("ERR {culprit} is not compatible with WITHDIST, WITHHASH and WITHCOORD options")
                .into())
        } else if self.centre.is_none() {
            Err(missing("FROMMEMBER or FROMLONLAT"))
        } else if self.shape.is_none() && !matches!(form, Form::AroundMember { .. }) {
            Err(missing("BYRADIUS and BYBOX"))
        } else if self.takes_any && self.count.is_none() {
            Err(Error::new("ERR the ANY argument requires COUNT argument"))
        } else {
            Ok(())
        }
    }

    fn details(&self) -> usize {
        [self.with_distance, self.with_score, self.with_point].into_iter().map(usize::from).sum()
    }

    fn run<'s>(&self, set: SortedSet<'s>) -> Vec<Found<'s>> {
        let centre = self.centre.and_then(|centre| centre.left_or_else(Some));
        let Some((centre, (shape, unit_m))) = centre.zip(self.shape) else { return Vec::new() };
        let (area, count) = (Area { centre, shape, unit_m }, self.count.unwrap_or(usize::MAX));
        let in_cells = area.cells().into_iter().flat_map(|scores| {
            set.range(set.between(Cut::BeforeScore(scores.start), Cut::BeforeScore(scores.end)))
        });
        let inside = in_cells.filter_map(|(name, score)| {
            Some(Found { name, score, distance: area.distance_to(Point::from_score(score))? / unit_m })
        });
        let mut found: Vec<_> = inside.take(if self.takes_any { count } else { usize::MAX }).collect();
        // A count picks the nearest, unless any will do.
        if let Some(order) = self.order.or((self.count.is_some() && !self.takes_any).then_some(End::Front)) {
            let sign = order.pick(1.0, -1.0);
            found.sort_by(|left, right| (sign * left.distance).total_cmp(&(sign * right.distance)));
        }
        found.truncate(count);
        found
    }

    fn write(&self, reply: &mut Reply, found: &Found) {
        if self.details() > 0 {
            reply.array(1 + self.details());
        }
        reply.bulk(found.name);
        if self.with_distance {
            write_distance(reply, found.distance);
        }
        if self.with_score {
            reply.int(found.score as i64);
        }
        if self.with_point {
            write_point(reply, Point::from_score(found.score));
        }
    }
}

pub(super) fn search(db: &mut Db, args: Args, reply: &mut Reply, form: Form) -> Outcome {
    let limit = db.settings.packing.sorted_set;
    let set = sorted_sets::read(db, &args[if form == Form::SearchAndStore { 2 } else { 1 }])?;
    let query = Query::parse(args, form, set)?;
    let found = query.run(set);
    let Some(destination) = query.destination else {
        reply.array(found.len());
        found.iter().for_each(|found| query.write(reply, found));
        return Ok(());
    };
    let stored = |found: &Found| if query.stores_distance { found.distance } else { found.score };
    let mut members: Vec<_> = found.iter().map(|found| (found.name, stored(found))).collect();
    sorted_set::sort(&mut members);
    let (result, len) = (sorted_set::new_entry(destination, &members, limit), members.len());
    let event = if form == Form::SearchAndStore { "geosearchstore" } else { "georadiusstore" };
    if collections::store(db, reply, result.clone(), len, Class::SORTED_SET, event) {
        // Another machine's sines may differ in the last bit.
        db.effect(destination, [b"DEL", destination]);
        let pairs = SortedSet::of(Some(&result)).iter();
        let arguments = pairs
            .flat_map(|(name, score)| [Either::Left(FloatText::new(score).to_vec()), Either::Right(name)]);
        collections::record_in_batches(db, "ZADD", destination, 2, arguments);
    }
    Ok(())
}
