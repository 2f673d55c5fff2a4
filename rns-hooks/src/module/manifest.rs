use crate::text::excerpt;
use crate::{Name, Params, Point};

/// What a module says of itself in its `rnshook` custom section: lines of `key=value`.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Manifest {
    /// What it does, as printable text.
    pub about: String,
    /// The role it asks for.
    pub role: Option<Name>,
    /// The parameters it takes. If there are none, it may take any.
    pub params: Vec<ParamSpec>,
    /// Points at which it does not read the hash in its context, so that none is computed.
    pub(crate) lazy_hash: Vec<Point>,
}

/// One parameter that a module takes.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ParamSpec {
    /// Its name.
    pub name: Name,
    /// Its value if it is not set, as printable text.
    pub default: String,
    /// What it means, as printable text.
    pub help: String,
}

impl Manifest {
    /// Unknown and malformed lines are passed over, so that newer SDKs can add their own.
    pub(super) fn read(&mut self, section: &[u8]) {
        let short = |text: &str| excerpt(text.trim().as_bytes(), 500);
        for line in String::from_utf8_lossy(section).lines().take(1000) {
            match line.split_once('=') {
                Some(("about", text)) => self.about = short(text),
                Some(("role", name)) => self.role = name.parse().ok(),
                Some(("lazy_hash", name)) => {
                    self.lazy_hash.extend(
                        Point::from_name(name).filter(|point| !self.lazy_hash.contains(point)),
                    );
                }
                Some(("param", rest)) if self.params.len() < Params::MAX_COUNT => {
                    let mut parts = rest.splitn(3, '\t');
                    let mut next = || parts.next().unwrap_or_default();
                    if let Ok(name) = next().parse() {
                        self.params.push(ParamSpec {
                            name,
                            default: short(next()),
                            help: short(next()),
                        });
                    }
                }
                _ => {}
            }
        }
    }
}
