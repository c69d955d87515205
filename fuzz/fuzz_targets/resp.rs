//! Gives the same bytes to every RESP parser, and checks them against each other.

#![no_main]

use codis_resp::*;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // Each bit of the first byte says whether a piece is one byte long or several.
    let [cuts, input @ ..] = data else { return };
    let small = Limits { max_args: 20, max_bulk_bytes: 40, max_request_bytes: 100, authenticated: true };
    for limits in [Limits::default(), Limits { authenticated: false, ..Limits::default() }, small] {
        request(input, *cuts, &limits);
    }
    inline(input);
    reply(input, *cuts);
    numbers(input);
});

/// Ever longer starts of `input`, and at last all of it.
fn arrivals(input: &[u8], cuts: u8) -> impl Iterator<Item = &[u8]> {
    let ends = (0..).scan(0, move |end, index| {
        *end += if cuts.rotate_right(index) & 1 == 0 { 1 } else { 2 + usize::from(cuts % 29) };
        Some(*end)
    });
    ends.map_while(|end| input.get(..end)).chain([input])
}

fn request(input: &[u8], cuts: u8, limits: &Limits) {
    let (mut spans, mut spans_in_pieces) = (Vec::new(), Vec::new());
    let whole = RequestFramer::default().frame(input, limits, &mut spans);
    let mut framer = RequestFramer::default();
    let in_pieces = arrivals(input, cuts)
        .map(|start| framer.frame(start, limits, &mut spans_in_pieces))
        .find(|outcome| *outcome != Ok(Frame::Incomplete));
    assert_eq!(in_pieces.unwrap_or(Ok(Frame::Incomplete)), whole);
    assert!(Args::new(input, &spans).iter().eq(Args::new(input, &spans_in_pieces).iter()));

    match whole {
        // A request with arguments has only one spelling.
        Ok(Frame::Array(len)) if !spans.is_empty() => {
            assert_eq!(OwnedArgs::new(Args::new(input, &spans).iter()).args().request(), &input[..len]);
        }
        Ok(Frame::Inline(len)) => assert_eq!(input.iter().position(|&byte| byte == b'\n'), Some(len - 1)),
        _ => assert!(spans.is_empty()),
    }
}

fn inline(line: &[u8]) {
    let Some(words) = split_words(line) else { return assert!(inline_to_request(line).is_err()) };
    assert!(inline_to_request(line).unwrap().args().iter().eq(&words));
    let quoted: String = words.iter().map(|word| format!("\"{}\" ", word.escape_ascii())).collect();
    assert_eq!(split_words(quoted.as_bytes()), Some(words));
}

fn reply(input: &[u8], cuts: u8) {
    let whole = ReplyFramer::default().frame(input);
    let mut framer = ReplyFramer::default();
    let in_pieces =
        arrivals(input, cuts).map(|start| framer.frame(start)).find(|outcome| *outcome != Ok(None));
    assert_eq!(in_pieces.unwrap_or(Ok(None)), whole);

    if let Ok(value) = Value::decode(input) {
        let len = whole.unwrap().expect("what decodes is a whole reply");
        // As text, because NaN differs from itself.
        assert_eq!(format!("{:?}", Value::decode(&input[..len]).unwrap()), format!("{value:?}"));
    }
}

fn numbers(text: &[u8]) {
    let parsed = std::str::from_utf8(text).ok().and_then(|text| text.parse::<i64>().ok());
    assert_eq!(parse_i64(text), parsed.filter(|number| number.to_string().as_bytes() == text));

    let raw = text.first_chunk().map(|bits| f64::from_le_bytes(*bits)).filter(|number| !number.is_nan());
    for number in parse_f64(text).into_iter().chain(raw) {
        assert_eq!(parse_f64(&FloatText::new(number)).map(f64::to_bits), Some(number.to_bits()));
    }
}
