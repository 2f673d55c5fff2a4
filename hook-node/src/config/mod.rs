//! The operator's Reticulum config, read as Python reads it. It is never written.

mod common;
mod control;
mod discovery;
mod hooks;
mod interfaces;
mod iroh;
mod network;
mod problem;
mod radio;
mod reader;
mod reticulum;
mod syntax;
mod values;

use std::fmt::{self, Display};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use rnshook_control::ConfiguredHook;
use rnshook_runtime::text::{decode, printable};

pub(crate) use self::common::{AccessCode, Bursts, Common, Mode};
pub(crate) use self::control::ControlSettings;
pub(crate) use self::discovery::{Autoconnect, Discoverable, Discovery};
pub(crate) use self::interfaces::{InterfaceSettings, Kind};
pub(crate) use self::iroh::IrohSettings;
pub(crate) use self::network::*;
use self::problem::Problem;
pub(crate) use self::radio::*;
pub(crate) use self::reticulum::{Reticulum, SharedAddress, SharedInstance};

/// A Reticulum folder's config, with its hooks and policy.
#[derive(Clone)]
pub struct Config {
    folder: PathBuf,
    is_default: bool,
    pub(crate) reticulum: Reticulum,
    pub(crate) interfaces: Vec<InterfaceSettings>,
    pub(crate) hooks: Vec<ConfiguredHook>,
    pub(crate) control: ControlSettings,
    warnings: Vec<String>,
}

impl Config {
    /// What a folder without a config runs on.
    pub const DEFAULT: &str = include_str!("default.conf");

    /// A config with comments, to start from.
    pub const EXAMPLE: &str = include_str!("example.conf");

    /// The folder that `rnsd` would use.
    pub fn default_folder() -> PathBuf {
        let home = std::env::home_dir().unwrap_or_default();
        let candidates = [PathBuf::from("/etc/reticulum"), home.join(".config/reticulum")];
        candidates
            .into_iter()
            .find(|folder| folder.join("config").is_file())
            .unwrap_or_else(|| home.join(".reticulum"))
    }

    /// Where the node of a Reticulum folder keeps its state.
    pub fn state_folder(folder: &Path) -> PathBuf {
        folder.join("storage").join("rnshook")
    }

    /// Reads `folder/config`, or takes [`Self::DEFAULT`] if there is none.
    pub fn load(folder: &Path) -> Result<Self, ConfigError> {
        let folder =
            std::path::absolute(folder).map_err(|error| ConfigError::new(folder, None, error))?;
        if folder.is_file() {
            return Err(ConfigError::new(
                &folder,
                None,
                "this is a file; give the folder that holds `config`",
            ));
        }
        let file = folder.join("config");
        match read(&file) {
            Ok(bytes) => Self::parse(&bytes, &folder),
            // A dangling symlink means that a config has gone missing, so it is an error.
            Err(error) if error.kind() == io::ErrorKind::NotFound && !file.is_symlink() => {
                Ok(Self { is_default: true, ..Self::parse(Self::DEFAULT.as_bytes(), &folder)? })
            }
            Err(error) => Err(ConfigError::new(&file, None, error)),
        }
    }

    /// Reads a config from its bytes, as if it were in `folder`.
    pub fn parse(bytes: &[u8], folder: &Path) -> Result<Self, ConfigError> {
        let file = folder.join("config");
        let placed = |problem: Problem| ConfigError::new(&file, Some(problem.line), problem.cause);
        let root = syntax::parse(&text_of(bytes, &file)?).map_err(placed)?;
        let mut known = root.clone();
        known.sections.retain(|section| {
            SECTIONS.contains(&section.name.as_str()) || section.name.starts_with("hook_")
        });
        for section in &mut known.sections {
            *section = section.interpolate(&[&root]).map_err(placed)?;
        }

        let mut notes = Vec::new();
        for section in &root.sections {
            if let Some(meant) = SECTIONS
                .iter()
                .find(|name| name.eq_ignore_ascii_case(&section.name) && **name != section.name)
            {
                notes.push(Problem::at(
                    section.line,
                    format!("this section is passed over; only `[{meant}]` in lower case counts"),
                ));
            }
        }
        let mut reticulum = Reticulum::read(&known, folder, &mut notes).map_err(placed)?;
        let interfaces =
            interfaces::read(&known, &reticulum, folder, &mut notes).map_err(placed)?;
        // Those who discover an interface remember its node by this identity.
        reticulum.keeps_identity |= interfaces.iter().any(|own| own.discoverable.is_some());
        let hooks = hooks::read(&known, folder, &mut notes).map_err(placed)?;
        let (mut control, policy_file) =
            ControlSettings::read(&known, folder, &mut notes).map_err(placed)?;
        if let Some(file) = policy_file {
            let text = text_of(
                &read(&file).map_err(|error| ConfigError::new(&file, None, error))?,
                &file,
            )?;
            control.policy = rnshook_runtime::Policy::parse(&text)
                .map_err(|error| ConfigError::new(&file, None, error))?;
        }
        notes.sort_by_key(|note| note.line);
        let warnings = notes.into_iter().map(|note| placed(note).to_string()).collect();
        Ok(Self {
            folder: folder.into(),
            is_default: false,
            reticulum,
            interfaces,
            hooks,
            control,
            warnings,
        })
    }

    /// The Reticulum folder.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Whether the folder has no config.
    pub fn is_default(&self) -> bool {
        self.is_default
    }

    /// What the config asks for that will not be done as written.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Its policy for hooks.
    pub fn policy(&self) -> &rnshook_runtime::Policy {
        &self.control.policy
    }

    /// Reticulum's `loglevel`, from 0 to 7.
    pub fn log_level(&self) -> u8 {
        self.reticulum.log_level
    }

    /// Reticulum's `logtimestamps`.
    pub fn logs_timestamps(&self) -> bool {
        self.reticulum.logs_timestamps
    }
}

/// Shows only the folder, because the config contains passphrases.
impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Config({})", self.folder.display())
    }
}

/// A config or policy that cannot be used: the file, the line and the cause.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

impl ConfigError {
    fn new(file: &Path, line: Option<usize>, cause: impl Display) -> Self {
        let line = line.map_or_else(String::new, |line| format!(", line {line}"));
        Self(printable(&format!("{}{line}: {cause}", file.display())))
    }
}

fn read(file: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    std::fs::File::open(file)?.take(MAX_FILE as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn text_of(bytes: &[u8], file: &Path) -> Result<String, ConfigError> {
    if bytes.len() > MAX_FILE {
        return Err(ConfigError::new(file, None, "the file is larger than the limit of 1 MiB"));
    }
    decode(bytes).map_err(|line| {
        ConfigError::new(
            file,
            Some(line),
            "this is neither UTF-8 nor UTF-16; save the file as UTF-8",
        )
    })
}

const SECTIONS: [&str; 5] = ["reticulum", "logging", "interfaces", "hooks", "rnshook"];
const MAX_FILE: usize = 1 << 20;

#[cfg(test)]
mod tests;
