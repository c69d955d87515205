//! The patterns of `KEYS`, `PSUBSCRIBE` and `CONFIG GET`.

/// Whether `text` matches a pattern of `*`, `?`, `[a-z]`, `[^a]` and `\` escapes.
///
/// Only the latest `*` is ever retried, so the time is at most the product of the two lengths.
pub fn glob_matches(mut pattern: &[u8], mut text: &[u8]) -> bool {
    let mut retry = None;
    while let [byte, later_text @ ..] = text {
        if let [b'*', after_star @ ..] = pattern {
            if after_star.is_empty() {
                return true;
            }
            (pattern, retry) = (after_star, Some((after_star, later_text)));
        } else if let Some(later_pattern) = match_one(pattern, *byte) {
            (pattern, text) = (later_pattern, later_text);
        } else if let Some((after_star, resume)) = retry {
            (pattern, text) = (after_star, resume);
            retry = resume.get(1..).map(|next| (after_star, next));
        } else {
            return false;
        }
    }
    pattern.iter().all(|&byte| byte == b'*')
}

/// The rest of the pattern, if its first element matches `byte`.
fn match_one(pattern: &[u8], byte: u8) -> Option<&[u8]> {
    let (matched, rest) = match pattern {
        [] => return None,
        [b'?', rest @ ..] => (true, rest),
        [b'[', b'^', class @ ..] => {
            let (listed, rest) = in_class(class, byte);
            (!listed, rest)
        }
        [b'[', class @ ..] => in_class(class, byte),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (*literal == byte, rest),
    };
    matched.then_some(rest)
}

/// A class that is never closed runs to the end of the pattern.
fn in_class(mut class: &[u8], byte: u8) -> (bool, &[u8]) {
    let mut listed = false;
    loop {
        let (from, to, rest) = match class {
            [] => return (listed, class),
            [b']', rest @ ..] => return (listed, rest),
            [b'\\', literal, rest @ ..] => (literal, literal, rest),
            [from, b'-', to, rest @ ..] => (from, to, rest),
            [literal, rest @ ..] => (literal, literal, rest),
        };
        listed |= (from.min(to)..=from.max(to)).contains(&&byte);
        class = rest;
    }
}
