use std::collections::BTreeMap;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::{Mutex, PoisonError};

use wasmtime::{Config, Engine, InstancePre, Linker, OperatorCost};

use crate::host::{self, Host};
use crate::module::make_interruptible;
use crate::text::excerpt;
use crate::{Limits, Module, clock};

/// Turns modules into machine code. It may be shared between threads.
#[derive(Default)]
pub struct Compiler {
    /// wasmtime fixes the size of the stack, and the address space for a memory, for a whole
    /// engine. So there is one engine, with its linker, for each pair of sizes.
    linkers: Mutex<BTreeMap<(usize, u64), Linker<Host>>>,
}

impl Compiler {
    /// Makes a compiler.
    pub fn new() -> Self {
        Self::default()
    }

    /// Compiles a module. Fuel does not cover this, and a crafted module can make it take minutes
    /// and gigabytes: compile what strangers send in a process that can be stopped.
    pub fn compile(&self, module: &Module) -> Result<Code, CompileError> {
        let mut config = config();
        // The compiled code contains an image of the initial memory, with all the zeros between its
        // data. Keep that image in proportion to the module's size.
        config.memory_guaranteed_dense_image_size((128 << 10) + 4 * module.wasm().len() as u64);
        let engine = Engine::new(&config).map_err(CompileError::new)?;
        let wasm = make_interruptible(module.wasm()).map_err(CompileError::new)?;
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
        let growth = if cfg!(target_pointer_width = "32") {
            // Room for every hook's whole limit would leave the node itself no address space.
            1 << 20
        } else {
            limits.memory.max(Limits::default().memory).next_power_of_two()
        };
        let mut linkers = self.linkers.lock().unwrap_or_else(PoisonError::into_inner);
        let linker = match linkers.entry((stack, growth)) {
            std::collections::btree_map::Entry::Occupied(entry) => entry.into_mut(),
            std::collections::btree_map::Entry::Vacant(entry) => {
                entry.insert(new_linker(stack, growth).map_err(CompileError::new)?)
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

/// Raises the fuel cost of the instructions that call from compiled code into wasmtime, since they
/// take far longer than a plain instruction.
fn operator_cost() -> OperatorCost {
    let mut cost = OperatorCost::new();
    cost.MemoryGrow = 255;
    cost.TableGrow = 255;
    cost.variable.memory_grow_per_page = 255;
    cost.TableFill = 50;
    cost.TableCopy = 50;
    cost.TableInit = 50;
    cost.ElemDrop = 50;
    cost.MemoryFill = 20;
    cost.MemoryCopy = 20;
    cost.MemoryInit = 20;
    cost.DataDrop = 20;
    cost.RefFunc = 50;
    cost
}

/// The version of the rewriting that a module gets before it is compiled. Raise it when the
/// rewriting changes, so that stored code is compiled again.
const REWRITING: u32 = 2;

fn config() -> Config {
    let mut config = Config::new();
    config.consume_fuel(true).operator_cost(operator_cost()).epoch_interruption(true);
    // A hook has no debugger or native profiler to serve.
    config.native_unwind_info(false);
    // The usual 4 GiB for each memory would use up the address space of a small machine, so the
    // code checks each access itself.
    config.memory_reservation(0).memory_guard_size(64 << 10);
    config
}

/// A memory gets the address space to grow by `growth` without being moved.
fn new_linker(stack: usize, growth: u64) -> wasmtime::Result<Linker<Host>> {
    let engine = Engine::new(config().max_wasm_stack(stack).memory_reservation_for_growth(growth))?;
    clock::interrupt(&engine);
    let mut linker = Linker::new(&engine);
    host::link(&mut linker)?;
    Ok(linker)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn code_from_before_modules_were_rewritten_is_stale() {
        let compiler = Compiler::new();
        let mut hasher = std::hash::DefaultHasher::new();
        let engine = compiler.with_linker(&Limits::default(), |own| Ok(own.engine().clone()));
        engine.unwrap().precompile_compatibility_hash().hash(&mut hasher);
        let of_engine = hasher.finish();
        REWRITING.hash(&mut hasher);
        let own = compiler.fingerprint().unwrap();
        assert!(own != of_engine && own == hasher.finish());
    }
}
