//! Keeping secrets out of messages.

/// Takes out whatever looks like a ticket or a secret key. A mistake in a command line or a file
/// could otherwise put one into an error message.
pub fn redact(text: &str) -> String {
    let mut out = String::new();
    let mut rest = text;
    while let Some(start) = rest.to_ascii_lowercase().find("rnshook") {
        let (before, from) = rest.split_at(start + "rnshook".len());
        let len =
            from.bytes().take_while(|byte| byte.is_ascii_alphanumeric() || *byte == b'-').count();
        let is_secret = len >= 40;
        out = out + before + if is_secret { "…" } else { "" };
        rest = &from[if is_secret { len } else { 0 }..];
    }
    out + rest
}
