use std::collections::BTreeMap;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::{Mutex, PoisonError};

use wasmtime::{Config, Engine, InstancePre, Linker, OperatorCost};

use crate::host::{self, Host};
use crate::module::check_fuel_at_exits;
use crate::text::excerpt;
use crate::{Limits, Module};

/// Turns modules into machine code. It may be shared between threads.
#[derive(Default)]
pub struct Compiler {
    /// wasmtime fixes the size of the stack for a whole engine, so there is one for each size.
    linkers: Mutex<BTreeMap<usize, Linker<Host>>>,
}

impl Compiler {
    /// Makes a compiler.
    pub fn new() -> Self {
        Self::default()
    }

    /// Compiles a module. Fuel does not cover this, and a crafted module can make it take minutes
    /// and gigabytes: compile what strangers send in a process that can be stopped.
    pub fn compile(&self, module: &Module) -> Result<Code, CompileError> {
        let compile = |linker: &Linker<Host>| Ok(linker.engine().clone());
        let engine = self.with_linker(&Limits::default(), compile)?;
        let wasm =
            check_fuel_at_exits(module.wasm()).map_err(|error| CompileError::new(error.into()))?;
        engine.precompile_module(&wasm).map(Code).map_err(CompileError::new)
    }

    /// A value that differs between compilers that cannot run each other's [`Code`].
    pub fn fingerprint(&self) -> Result<u64, CompileError> {
        self.with_linker(&Limits::default(), |linker| {
            let mut hasher = std::hash::DefaultHasher::new();
            linker.engine().precompile_compatibility_hash().hash(&mut hasher);
            REWRITING.hash(&mut hasher);
            Ok(hasher.finish())
        })
    }

    #[expect(unsafe_code, reason = "wasmtime cannot check machine code")]
    pub(crate) fn link(
        &self,
        code: &Code,
        limits: &Limits,
    ) -> Result<InstancePre<Host>, CompileError> {
        self.with_linker(limits, |linker| {
            // SAFETY: a `Code` comes from `precompile_module`, or from a caller who vouched for it.
            let module = unsafe { wasmtime::Module::deserialize(linker.engine(), &code.0) }?;
            linker.instantiate_pre(&module)
        })
    }

    fn with_linker<T>(
        &self,
        limits: &Limits,
        work: impl FnOnce(&Linker<Host>) -> wasmtime::Result<T>,
    ) -> Result<T, CompileError> {
        let stack = 1 << limits.stack.ilog2();
        let mut linkers = self.linkers.lock().unwrap_or_else(PoisonError::into_inner);
        let linker = match linkers.entry(stack) {
            std::collections::btree_map::Entry::Occupied(entry) => entry.into_mut(),
            std::collections::btree_map::Entry::Vacant(entry) => {
                entry.insert(new_linker(stack).map_err(CompileError::new)?)
            }
        };
        work(linker).map_err(CompileError::new)
    }
}

impl fmt::Debug for Compiler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Compiler")
    }
}

/// A module's machine code.
#[derive(Clone)]
pub struct Code(Vec<u8>);

impl Code {
    /// The bytes to store or to pass between processes.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Takes back what [`Self::as_bytes`] gave.
    ///
    /// # Safety
    /// The bytes must be exactly those, from any version of this crate. They run unchecked.
    #[expect(unsafe_code, reason = "wasmtime cannot check machine code")]
    pub unsafe fn from_bytes(bytes: Vec<u8>) -> Self {
        Self(bytes)
    }
}

impl fmt::Debug for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Code({} bytes)", self.0.len())
    }
}

/// A module that could not be compiled or linked.
#[derive(Debug, Clone, thiserror::Error)]
#[error("the module does not compile: {0}")]
pub struct CompileError(String);

impl CompileError {
    fn new(error: wasmtime::Error) -> Self {
        Self(excerpt(format!("{error:#}").as_bytes(), 500))
    }
}

/// These leave the compiled code for the host's, which takes far longer than an instruction.
fn operator_cost() -> OperatorCost {
    let mut cost = OperatorCost::new();
    (cost.MemoryGrow, cost.TableGrow, cost.variable.memory_grow_per_page) = (255, 255, 255);
    (cost.TableFill, cost.TableCopy, cost.TableInit, cost.ElemDrop) = (50, 50, 50, 50);
    (cost.MemoryFill, cost.MemoryCopy, cost.MemoryInit, cost.DataDrop) = (20, 20, 20, 20);
    cost.RefFunc = 50;
    cost
}

/// Counts the changes to what is done to a module before it is compiled.
const REWRITING: u32 = 1;

fn new_linker(stack: usize) -> wasmtime::Result<Linker<Host>> {
    let mut config = Config::new();
    config.consume_fuel(true).operator_cost(operator_cost()).max_wasm_stack(stack);
    // A hook has no debugger or native profiler to serve.
    config.native_unwind_info(false);
    let mut linker = Linker::new(&Engine::new(&config)?);
    host::link(&mut linker)?;
    Ok(linker)
}
