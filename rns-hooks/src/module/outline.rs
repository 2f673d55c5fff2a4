//! Reads a valid module's imports, exports and memory layout.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

use rnshook_abi::host::{Function, Type};
use rnshook_abi::{Point, export};
use wasmparser::{
    ConstExpr, DataKind, ExternalKind, FuncType, Operator, Parser, Payload, TypeRef, ValType,
};

use super::constants::{Constants, Values};
use super::{Manifest, hash_use};

#[derive(Debug, Clone, Default)]
pub(crate) struct Outline {
    pub(crate) imports: Vec<Import>,
    pub(crate) exports: BTreeMap<String, Export>,
    /// The initial size of the memory, if it is exported under the right name.
    pub(crate) memory: Option<u64>,
    /// The addresses that hold the module's static data, as far as they can be told.
    pub(crate) data: Vec<Range<u64>>,
    pub(crate) manifest: Manifest,
    /// For each imported function and argument, the least and the greatest constant passed.
    pub(crate) arguments: BTreeMap<(usize, usize), (i64, i64)>,
}

#[derive(Debug, Clone)]
pub(crate) struct Import {
    pub(crate) module: String,
    pub(crate) name: String,
    /// `None` for anything but a function.
    pub(crate) signature: Option<Signature>,
}

#[derive(Debug, Clone)]
pub(crate) struct Export {
    /// `None` for anything but a function.
    pub(crate) signature: Option<Signature>,
    pub(crate) returns: Values,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Signature(FuncType);

impl Signature {
    /// From letters: `i` is `i32` and `l` is `i64`.
    pub(crate) fn new(params: &str, results: &str) -> Self {
        let kind = |letter| if letter == 'l' { ValType::I64 } else { ValType::I32 };
        Self(FuncType::new(params.chars().map(kind), results.chars().map(kind)))
    }

    pub(crate) fn of(function: Function) -> Self {
        let kind = |ty| if ty == Type::I64 { ValType::I64 } else { ValType::I32 };
        let params = function.params().iter().map(|(_, ty)| kind(*ty));
        Self(FuncType::new(params, function.result().map(kind)))
    }
}

impl fmt::Display for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = |types: &[ValType]| {
            types.iter().take(12).map(ValType::to_string).collect::<Vec<_>>().join(", ")
        };
        write!(f, "({}) -> ({})", list(self.0.params()), list(self.0.results()))
    }
}

impl Outline {
    /// `wasm` has been validated, so every index in it is in range.
    pub(super) fn read(wasm: &[u8]) -> wasmparser::Result<Self> {
        let mut outline = Self::default();
        let mut types = Vec::new();
        let mut functions = Vec::<u32>::new();
        let mut globals = Vec::new();
        let mut memory = None;
        let mut data_end = None;
        let mut exported = BTreeMap::<usize, Vec<String>>::new();
        let mut imported = 0;
        let mut bodies = 0;
        let mut may_see_hash = false;
        for payload in Parser::new(0).parse_all(wasm) {
            match payload? {
                Payload::TypeSection(section) => {
                    types = section.into_iter_err_on_gc_types().collect::<Result<_, _>>()?;
                }
                Payload::ImportSection(section) => {
                    for import in section.into_imports() {
                        let import = import?;
                        let mut signature = None;
                        match import.ty {
                            TypeRef::Func(index) => {
                                functions.push(index);
                                signature = Some(Signature(types[index as usize].clone()));
                            }
                            TypeRef::Global(_) => globals.push(None),
                            _ => {}
                        }
                        let module = import.module.into();
                        let name = import.name.into();
                        outline.imports.push(Import { module, name, signature });
                    }
                    imported = functions.len();
                }
                Payload::FunctionSection(section) => {
                    functions.extend(section.into_iter().collect::<Result<Vec<_>, _>>()?);
                }
                Payload::MemorySection(section) => {
                    memory =
                        section.into_iter().next().transpose()?.map(|memory| memory.initial << 16);
                }
                Payload::GlobalSection(section) => {
                    for global in section {
                        globals.push(address(&global?.init_expr));
                    }
                }
                Payload::ExportSection(section) => {
                    for item in section {
                        let item = item?;
                        let index = item.index as usize;
                        let mut signature = None;
                        match (item.kind, item.name) {
                            (ExternalKind::Func, name) => {
                                signature =
                                    Some(Signature(types[functions[index] as usize].clone()));
                                exported.entry(index).or_default().push(name.into());
                            }
                            (ExternalKind::Memory, export::MEMORY) => outline.memory = memory,
                            (ExternalKind::Global, "__data_end") => data_end = globals[index],
                            _ => {}
                        }
                        let export = Export { signature, returns: Values::any() };
                        outline.exports.insert(item.name.into(), export);
                    }
                }
                Payload::CodeSectionEntry(body) => {
                    let arguments = &mut outline.arguments;
                    let scan =
                        Constants { types: &types, functions: &functions, imported, arguments };
                    let returns = scan.of(&body)?;
                    may_see_hash = may_see_hash || hash_use::in_body(&body, imported)?;
                    for name in exported.get(&(imported + bodies)).into_iter().flatten() {
                        if let Some(export) = outline.exports.get_mut(name) {
                            export.returns = returns.clone();
                        }
                    }
                    bodies += 1;
                }
                Payload::DataSection(section) => {
                    for segment in section {
                        let segment = segment?;
                        // A data segment could contain a hook result that points at the hash.
                        may_see_hash = true;
                        if let DataKind::Active { offset_expr, .. } = segment.kind
                            && let Some(start) = address(&offset_expr)
                        {
                            outline.data.push(start..start + segment.data.len() as u64);
                        }
                    }
                }
                Payload::CustomSection(section) if section.name() == export::MANIFEST_SECTION => {
                    outline.manifest.read(section.data());
                }
                _ => {}
            }
        }
        if !may_see_hash && !outline.imports.iter().any(hash_use::in_import) {
            outline.manifest.lazy_hash = Point::ALL.into();
        }
        // Zeroed statics have no segment. The linker puts them after the other data, up to
        // `data_end`.
        if let (Some(last), Some(end)) =
            (outline.data.iter().map(|range| range.end).max(), data_end)
        {
            outline.data.push(last..end);
        }
        outline.data.retain(|range| !range.is_empty());
        Ok(outline)
    }
}

fn address(expression: &ConstExpr<'_>) -> Option<u64> {
    let mut reader = expression.get_operators_reader();
    match (reader.read().ok()?, reader.read().ok()?) {
        (Operator::I32Const { value }, Operator::End) => Some(value.cast_unsigned().into()),
        _ => None,
    }
}
