use codis_resp::*;
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

fn frame(input: &[u8]) -> Result<Frame, ProtocolError> {
    RequestFramer::default().frame(input, &Limits::default(), &mut Vec::new())
}

#[test]
fn malformed_requests_get_the_error_redis_gives() {
    let long_line = [b'1'; 70_000];
    for (input, expected) in [
        (&b"*x\r\n"[..], "invalid multibulk length"),
        (b"*3000000000\r\n", "invalid multibulk length"),
        (b"*1\r\n$-1\r\n", "invalid bulk length"),
        (b"*1\r\n$536870913\r\n", "invalid bulk length"),
        (b"*1\r\n$01\r\n", "invalid bulk length"),
        (b"*1\r\n:1\r\n", "expected '$', got ':'"),
        (b"*1\r\n$1\r\nabc", "invalid CRLF in request"),
        (&long_line, "too big inline request"),
        (&[b"*", &long_line[..]].concat(), "too big mbulk count string"),
        (&[b"*1\r\n$", &long_line[..]].concat(), "too big bulk count string"),
    ] {
        assert_eq!(frame(input).unwrap_err().to_string(), format!("Protocol error: {expected}"));
    }
}

#[test]
fn limits_apply_to_declared_lengths() {
    let stranger = Limits { authenticated: false, ..Limits::default() };
    let small = Limits { max_request_bytes: 100, ..Limits::default() };
    for (input, limits, expected) in [
        (&b"*11\r\n"[..], stranger, ProtocolError::UnauthenticatedArrayLength),
        (b"*1\r\n$16385\r\n", stranger, ProtocolError::UnauthenticatedBulkLength),
        (b"*1\r\n$99\r\n", small, ProtocolError::RequestTooLong),
    ] {
        assert_eq!(RequestFramer::default().frame(input, &limits, &mut Vec::new()), Err(expected));
    }
}

#[test]
fn an_incomplete_value_says_how_long_it_will_be() {
    for (input, least) in [(&b"*2\r\n$1\r\na\r\n$1000\r\nbc"[..], 1020), (b"*2\r\n$1\r\na\r\n$10", 0)] {
        let (mut requests, mut replies) = (RequestFramer::default(), ReplyFramer::default());
        assert_eq!(requests.frame(input, &Limits::default(), &mut Vec::new()), Ok(Frame::Incomplete));
        assert_eq!(replies.frame(input), Ok(None));
        assert_eq!([requests.least_bytes(input), replies.least_bytes(input)], [least; 2]);
    }
}

#[test]
fn inline_requests_follow_the_quoting_rules() {
    let words = split_words(b" set 'it\\'s' \"a\\x41\\n\" x\"y z\"\r\n").unwrap();
    assert_eq!(words, [&b"set"[..], b"it's", b"aA\n", b"xy z"]);
    assert_eq!(split_words(b"\x0bget \x0ca\x0cb").unwrap(), [b"get", b"a\x0cb"]);
    assert_eq!(split_words(b"get \"open"), None);
    assert_eq!(split_words(b"get \"a\"b"), None);
    assert_eq!(frame(b"ping\r\nping"), Ok(Frame::Inline(6)));
}

#[test]
fn floats_are_written_as_redis_writes_them() {
    for text in "0 -0 3 1.5 -0.1 0.001 0.000001 1e-7 1.234567e-4 1e+21 1.5e+300 inf -inf 12345678901234567000"
        .split(' ')
    {
        assert_eq!(&*FloatText::new(text.parse().unwrap()), text.as_bytes());
    }
}

#[test]
fn numbers_have_one_spelling() {
    for text in ["", "-", "+1", "01", "-0", " 1", "1 ", "9223372036854775808", "99999999999999999999"] {
        assert_eq!(parse_i64(text.as_bytes()), None, "{text:?}");
    }
    assert_eq!(parse_i64(b"-9223372036854775808"), Some(i64::MIN));
    for text in ["", "nan", " 1", "1e999", "1e-999", "1x"] {
        assert_eq!(parse_f64(text.as_bytes()), None, "{text:?}");
    }
    assert_eq!(parse_f64(b"+inf"), Some(f64::INFINITY));
    assert_eq!(parse_f64(b"0e12"), Some(0.0));
}

#[test]
fn a_reply_takes_the_form_of_its_protocol() {
    let write = |protocol| {
        let mut out = Vec::new();
        let mut reply = Reply::new(&mut out, protocol);
        let start = reply.begin();
        reply.error("ERR a\r\nb");
        reply.double(1.5);
        reply.verbatim(b"txt", "hi");
        reply.null();
        reply.finish(start, |reply| reply.map(2));
        out
    };
    assert_eq!(write(Protocol::Resp2), b"*4\r\n-ERR a  b\r\n$3\r\n1.5\r\n$2\r\nhi\r\n$-1\r\n");
    let resp3 = write(Protocol::Resp3);
    let mut framer = ReplyFramer::default();
    for cut in 0..resp3.len() {
        assert_eq!(framer.frame(&resp3[..cut]), Ok(None));
    }
    assert_eq!(framer.frame(&resp3), Ok(Some(resp3.len())));
    assert_eq!(format!("{:?}", Value::decode(&resp3).unwrap()), r#"{-ERR a  b: ,1.5, ="txt:hi": null}"#);
}

#[test]
fn every_form_in_the_specification_is_framed_and_decoded() {
    for (reply, expected) in [
        (":+5\r\n", ":5"),
        (":-007\r\n", ":-7"),
        ("$0\r\n\r\n", r#""""#),
        ("*2\r\n$-1\r\n*-1\r\n", "[null, null[]]"),
        ("~2\r\n#t\r\n_\r\n", "~[#true, null]"),
        ("*4\r\n,+1.5E+2\r\n,10\r\n,-inf\r\n,nan\r\n", "[,150, ,10, ,-inf, ,NaN]"),
        ("(-99999999999999999999\r\n", "(-99999999999999999999"),
        ("!8\r\nERR a\r\nb\r\n", "-ERR a\r\nb"),
        (">1\r\n%1\r\n*0\r\n+a\r\n", ">[{[]: +a}]"),
        ("*2\r\n|1\r\n+hits\r\n:9\r\n:1\r\n:2\r\n", "[:1, :2]"),
    ] {
        let followed = format!("{reply}+next\r\n");
        assert_eq!(ReplyFramer::default().frame(followed.as_bytes()), Ok(Some(reply.len())), "{reply:?}");
        assert_eq!(format!("{:?}", Value::decode(reply.as_bytes()).unwrap()), expected);
    }
}

#[test]
fn decoding_refuses_endless_nesting() {
    assert_eq!(Value::decode(&b"*1\r\n".repeat(10_000)), Err(ProtocolError::TooDeep));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_request_reads_the_same_however_it_is_cut(words in vec(vec(any::<u8>(), 0..150), 1..12), step in 1..40usize) {
        let request = OwnedArgs::new(&words);
        let bytes = request.args().request();
        let (mut framer, mut spans) = (RequestFramer::default(), Vec::new());
        for cut in (0..bytes.len()).step_by(step) {
            prop_assert_eq!(framer.frame(&bytes[..cut], &Limits::default(), &mut spans), Ok(Frame::Incomplete));
        }
        prop_assert_eq!(framer.frame(bytes, &Limits::default(), &mut spans), Ok(Frame::Array(bytes.len())));
        prop_assert!(Args::new(bytes, &spans).iter().eq(&words));
        prop_assert!(request.args().iter().eq(&words));
    }

    #[test]
    fn a_float_reads_back_unchanged(bits: u64) {
        let value = f64::from_bits(bits);
        prop_assert_eq!(parse_f64(&FloatText::new(value)), (!value.is_nan()).then_some(value));
    }
}
