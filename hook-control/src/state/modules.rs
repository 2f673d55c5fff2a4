//! Modules by their hash, and a cache of their machine code.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use rnshook_client::protocol::{Code as FailureCode, Failure};
use rnshook_runtime::{Claim, Code, Module, ModuleHash, Room};

use super::lock;
use super::store::write_file;
use crate::failure::{Result, failed};

pub(crate) struct Modules {
    folder: PathBuf,
    /// The compiler's fingerprint. Code that was cached under another fingerprint is stale.
    fingerprint: u64,
    /// The files count against the hooks' budget.
    claim: Mutex<Claim>,
}

impl Modules {
    pub(crate) fn new(state: &Path, fingerprint: u64, room: &Room) -> Self {
        Self { folder: state.join("modules"), fingerprint, claim: Mutex::new(room.claim()) }
    }

    pub(crate) fn read(&self, hash: ModuleHash) -> Result<Module> {
        let wasm =
            fs::read(self.path(hash, "wasm")).ok().filter(|wasm| ModuleHash::of(wasm) == hash);
        let module = wasm.and_then(|wasm| Module::parse(&wasm).ok());
        module.ok_or_else(|| {
            Failure::new(
                FailureCode::UnknownModule,
                format!("the node holds no intact module {hash}; send the file"),
            )
        })
    }

    /// `None` if there is none, or it is stale or damaged.
    #[expect(unsafe_code, reason = "machine code is taken back from disk")]
    pub(crate) fn code(&self, hash: ModuleHash) -> Option<Code> {
        let mut bytes = fs::read(self.path(hash, "code")).ok()?;
        let seal = bytes.split_off(bytes.len().checked_sub(blake3::OUT_LEN)?);
        // SAFETY: the seal shows that these are the bytes that `write` took from a `Code`. Only
        // the node's owner can write to this folder.
        (self.seal(hash, &bytes) == seal[..]).then(|| unsafe { Code::from_bytes(bytes) })
    }

    /// The bytes that `write` would add to the folder.
    pub(crate) fn bytes_to_add(&self, module: &Module, code: &Code) -> u64 {
        let is_stored = self.path(module.hash(), "wasm").exists();
        if is_stored { 0 } else { (module.wasm().len() + code.as_bytes().len()) as u64 }
    }

    pub(crate) fn write(&self, module: &Module, code: &Code) -> Result<()> {
        let hash = module.hash();
        let path = self.path(module.hash(), "wasm");
        if !fs::read(&path).is_ok_and(|stored| stored == module.wasm()) {
            let written =
                fs::create_dir_all(&self.folder).and_then(|()| write_file(&path, &[module.wasm()]));
            written.map_err(|error| {
                failed(format!("the node cannot store the module, so nothing was changed: {error}"))
            })?;
        }
        if self.code(hash).is_none() {
            let seal = self.seal(hash, code.as_bytes());
            if let Err(error) =
                write_file(&self.path(hash, "code"), &[code.as_bytes(), seal.as_bytes()])
            {
                tracing::warn!("cannot cache compiled code: {error}");
            }
        }
        Ok(())
    }

    /// Removes every file that is not of one of these modules, half-written ones included.
    /// `set_aside` bytes of the budget are kept free besides.
    pub(crate) fn keep_only(&self, used: &BTreeSet<&str>, set_aside: u64) {
        let mut bytes = set_aside;
        for file in fs::read_dir(&self.folder).into_iter().flatten().flatten() {
            let path = file.path();
            if path.file_stem().and_then(|stem| stem.to_str()).is_some_and(|own| used.contains(own))
            {
                bytes += file.metadata().map_or(0, |file| file.len());
            } else {
                let _ = fs::remove_file(path);
            }
        }
        lock(&self.claim).resize(bytes);
    }

    fn path(&self, hash: ModuleHash, extension: &str) -> PathBuf {
        self.folder.join(format!("{hash}.{extension}"))
    }

    fn seal(&self, hash: ModuleHash, code: &[u8]) -> blake3::Hash {
        let mut hasher = blake3::Hasher::new();
        hasher
            .update(&self.fingerprint.to_le_bytes())
            .update(hash.to_string().as_bytes())
            .update(code)
            .finalize()
    }
}
