//! Finds the constants that a function returns and passes to host functions.
//!
//! A single pass tracks only the top of the operand stack, and forgets it at any instruction that
//! the pass does not know. So the pass may miss a constant, but never mistakes a computed value for
//! a constant. Whatever it misses is checked when the hook runs.

use std::collections::BTreeMap;

use smallvec::SmallVec;
use wasmparser::{BlockType, FuncType, FunctionBody, Operator};

/// The values that something can have.
#[derive(Debug, Clone, Default)]
pub(crate) struct Values {
    pub(crate) constants: SmallVec<[i64; 2]>,
    /// Whether it can also have values that are not in `constants`.
    pub(crate) computed: bool,
}

impl Values {
    pub(super) fn any() -> Self {
        Self { constants: SmallVec::new(), computed: true }
    }

    fn one(constant: i64) -> Self {
        Self { constants: SmallVec::from_slice(&[constant]), computed: false }
    }

    fn merge(&mut self, other: &Self) {
        self.computed |= other.computed;
        for constant in &other.constants {
            if self.constants.len() == MAX_CONSTANTS {
                self.computed = true;
            } else if !self.constants.contains(constant) {
                self.constants.push(*constant);
            }
        }
    }
}

pub(super) struct Constants<'a> {
    pub(super) types: &'a [FuncType],
    pub(super) functions: &'a [u32],
    pub(super) imported: usize,
    pub(super) arguments: &'a mut BTreeMap<(usize, usize), (i64, i64)>,
}

impl Constants<'_> {
    /// Notes the arguments that a valid body passes, and returns what it can return.
    pub(super) fn of(mut self, body: &FunctionBody<'_>) -> wasmparser::Result<Values> {
        let mut walk = Walk { stack: Vec::new(), blocks: Vec::new(), reachable: true };
        walk.enter(BlockType::Empty, false);
        for operator in body.get_operators_reader()? {
            match operator? {
                Operator::I32Const { value } => walk.stack.push(Values::one(value.into())),
                Operator::I64Const { value } => walk.stack.push(Values::one(value)),
                Operator::LocalGet { .. } | Operator::GlobalGet { .. } => walk.replace(0),
                Operator::LocalTee { .. } | Operator::Nop => {}
                Operator::LocalSet { .. } | Operator::GlobalSet { .. } | Operator::Drop => {
                    walk.pop();
                }
                Operator::I32Load { .. }
                | Operator::I32Load8U { .. }
                | Operator::I64Load { .. }
                | Operator::I32Eqz
                | Operator::I32WrapI64
                | Operator::I64ExtendI32U => walk.replace(1),
                Operator::I32Add
                | Operator::I32Sub
                | Operator::I32And
                | Operator::I32Or
                | Operator::I32Eq
                | Operator::I32Ne
                | Operator::I32GtU
                | Operator::I32LtU => walk.replace(2),
                Operator::Select => {
                    walk.pop();
                    let mut either = walk.pop();
                    either.merge(&walk.pop());
                    walk.stack.push(either);
                }
                Operator::Call { function_index } => self.call(function_index as usize, &mut walk),
                Operator::Block { blockty } | Operator::If { blockty } => {
                    walk.enter(blockty, false)
                }
                Operator::Loop { blockty } => walk.enter(blockty, true),
                Operator::Else => {
                    walk.fall_through();
                    walk.reachable = walk.blocks.last().is_some_and(|block| block.reachable);
                }
                Operator::End => {
                    walk.fall_through();
                    let Some(block) = walk.blocks.pop() else { break };
                    if walk.blocks.is_empty() {
                        return Ok(block.results);
                    }
                    walk.reachable = block.reachable;
                    walk.stack.extend(block.yields_one.then_some(block.results));
                }
                Operator::BrIf { relative_depth } => {
                    walk.pop();
                    walk.branch(relative_depth as usize);
                }
                Operator::Br { relative_depth } => walk.leave(relative_depth as usize),
                Operator::Return => walk.leave(walk.blocks.len() - 1),
                Operator::BrTable { targets } => {
                    walk.pop();
                    for target in targets.targets() {
                        walk.branch(target? as usize);
                    }
                    walk.leave(targets.default() as usize);
                }
                Operator::ReturnCall { .. } | Operator::ReturnCallIndirect { .. } => {
                    walk.stack.clear();
                    walk.leave(walk.blocks.len() - 1);
                }
                Operator::Unreachable => walk.reachable = false,
                _ => walk.stack.clear(),
            }
        }
        Ok(Values::any())
    }

    fn call(&mut self, function: usize, walk: &mut Walk) {
        let signature = &self.types[self.functions[function] as usize];
        let known = signature.params().len().min(walk.stack.len());
        for argument in (signature.params().len() - known..signature.params().len()).rev() {
            for constant in walk.pop().constants {
                if function < self.imported && walk.reachable {
                    let range =
                        self.arguments.entry((function, argument)).or_insert((constant, constant));
                    *range = (range.0.min(constant), range.1.max(constant));
                }
            }
        }
        match signature.results().len() {
            0 => {}
            1 => walk.replace(0),
            _ => walk.stack.clear(),
        }
    }
}

struct Walk {
    /// The top of the operand stack. Whatever lies below is unknown.
    stack: Vec<Values>,
    blocks: Vec<Block>,
    reachable: bool,
}

struct Block {
    results: Values,
    yields_one: bool,
    is_loop: bool,
    reachable: bool,
}

impl Walk {
    fn pop(&mut self) -> Values {
        self.stack.pop().unwrap_or_else(Values::any)
    }

    fn replace(&mut self, operands: usize) {
        self.stack.truncate(self.stack.len().saturating_sub(operands));
        self.stack.push(Values::any());
    }

    fn enter(&mut self, ty: BlockType, is_loop: bool) {
        self.stack.clear();
        let yields_one = matches!(ty, BlockType::Type(_));
        let reachable = self.reachable;
        self.blocks.push(Block { results: Values::default(), yields_one, is_loop, reachable });
    }

    fn fall_through(&mut self) {
        let top = self.pop();
        if let Some(block) = self.blocks.last_mut().filter(|_| self.reachable) {
            block.results.merge(&top);
        }
        self.stack.clear();
    }

    fn branch(&mut self, depth: usize) {
        let index = self.blocks.len() - 1 - depth;
        if self.reachable && !self.blocks[index].is_loop {
            self.blocks[index].results.merge(self.stack.last().unwrap_or(&Values::any()));
        }
    }

    fn leave(&mut self, depth: usize) {
        self.branch(depth);
        self.reachable = false;
    }
}

const MAX_CONSTANTS: usize = 8;
