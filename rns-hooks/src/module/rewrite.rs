//! Rewrites a module so that it never runs long without a check of its fuel and its deadline.
//!
//! Wasmtime checks only where a function or a loop begins, so inserting an empty loop adds a check.
//! Such loops go into long runs of code. They also go before the exits of functions, because a deep
//! recursion runs the rest of a body in each frame as it returns. Filling or copying much memory is
//! done in pieces.

use std::ops::Range;

use wasmparser::{BinaryReader, FunctionBody, Operator, Parser, Payload, TypeRef};

/// `wasm` has been validated.
pub(crate) fn make_interruptible(wasm: &[u8]) -> wasmtime::Result<Vec<u8>> {
    let mut sections = Vec::new();
    let mut bodies = Vec::new();
    let mut types = 0;
    let mut functions = 0;
    let mut needs_pieces = false;
    for payload in Parser::new(0).parse_all(wasm) {
        let payload = payload?;
        sections.extend(payload.as_section());
        match payload {
            Payload::TypeSection(section) => types = section.count() as usize,
            Payload::FunctionSection(section) => functions += section.count() as usize,
            Payload::ImportSection(section) => {
                for import in section.into_imports() {
                    functions += usize::from(matches!(import?.ty, TypeRef::Func(_)));
                }
            }
            Payload::CodeSectionEntry(body) => {
                let edits = edits(&body)?;
                needs_pieces |= edits.iter().any(|(_, edit)| *edit != Edit::Look);
                put_sized(&mut bodies, &edited(wasm, body.range(), edits, functions));
            }
            _ => {}
        }
    }

    let mut new_types = Vec::new();
    let mut new_functions = Vec::new();
    let mut added = 0;
    if needs_pieces {
        new_types.extend(THREE_NUMBERS);
        for payload in Parser::new(0).parse_all(&wat::parse_str(IN_PIECES)?) {
            if let Payload::CodeSectionEntry(body) = payload? {
                put_sized(&mut bodies, body.as_bytes());
                put_number(&mut new_functions, types);
                added += 1;
            }
        }
    }
    let mut rewritten = wasm[..HEADER].to_vec();
    for (id, range) in sections {
        let old = &wasm[range];
        let content = match id {
            TYPES => extended(old, usize::from(needs_pieces), |old| [old, &new_types].concat())?,
            FUNCTIONS => extended(old, added, |old| [old, &new_functions].concat())?,
            CODE => extended(old, added, |_| std::mem::take(&mut bodies))?,
            _ => old.to_vec(),
        };
        rewritten.push(id);
        put_sized(&mut rewritten, &content);
    }
    Ok(rewritten)
}

#[derive(Clone, Copy, PartialEq)]
enum Edit {
    /// Insert a check before the instruction.
    Look,
    /// Replace the instruction with a call of the function at this index in [`IN_PIECES`].
    InPieces(usize),
}

/// The edits that a function needs, each with the range of bytes that it replaces.
fn edits(body: &FunctionBody<'_>) -> wasmparser::Result<Vec<(Range<usize>, Edit)>> {
    use Operator::*;
    let mut edits = Vec::new();
    let mut reader = body.get_operators_reader()?;
    // `run` is the longest run of instructions without a check that can end here. `blocks` has the
    // longest such run within each open block.
    let mut run = 0;
    let mut blocks = Vec::<usize>::new();
    let mut operators = body.get_operators_reader()?.into_iter().flatten();
    let is_checked_at_exits = body.range().len() > SHORT_BODY
        && operators.any(|operator| matches!(operator, Call { .. } | CallIndirect { .. }));
    let mut is_short = false;
    while !reader.eof() {
        let (operator, offset) = reader.read_with_offset()?;
        let depth = blocks.len() as u32;
        let leaves = match &operator {
            Br { relative_depth } | BrIf { relative_depth } => *relative_depth == depth,
            BrTable { targets } => targets
                .targets()
                .chain([Ok(targets.default())])
                .any(|target| target.is_ok_and(|target| target == depth)),
            Return | ReturnCall { .. } | ReturnCallIndirect { .. } => true,
            End => depth == 0,
            _ => false,
        };
        run += weight(&operator);
        if run >= LONGEST_RUN || (leaves && is_checked_at_exits) {
            edits.push((offset..offset, Edit::Look));
            run = 0;
        }
        let end = reader.original_position();
        blocks.last_mut().into_iter().for_each(|longest| *longest = run.max(*longest));
        match operator {
            Block { .. } | Loop { .. } | If { .. } => blocks.push(run),
            // A branch from anywhere in the block may land here, having jumped over a check.
            Else => run = blocks.last().copied().unwrap_or(run),
            End => {
                run = blocks.pop().unwrap_or(run);
                blocks.last_mut().into_iter().for_each(|longest| *longest = run.max(*longest));
            }
            MemoryFill { .. } if !is_short => edits.push((offset..end, Edit::InPieces(0))),
            MemoryCopy { .. } if !is_short => edits.push((offset..end, Edit::InPieces(1))),
            _ => {}
        }
        is_short = matches!(operator, I32Const { value: 0..=PIECE });
    }
    Ok(edits)
}

/// Roughly how long an instruction can take, counted in plain instructions.
fn weight(operator: &Operator<'_>) -> usize {
    use Operator::*;
    match operator {
        Call { .. } | CallIndirect { .. } | MemoryGrow { .. } | RefFunc { .. } => 20,
        TableGrow { .. } | TableFill { .. } | TableCopy { .. } | TableInit { .. } => LONGEST_RUN,
        MemoryInit { .. } => LONGEST_RUN,
        MemoryFill { .. } | MemoryCopy { .. } => 100,
        _ => 1,
    }
}

/// A function's body with its edits applied. `functions` counts the module's functions, imported
/// ones included; the functions of [`IN_PIECES`] come after them.
fn edited(
    wasm: &[u8],
    body: Range<usize>,
    edits: Vec<(Range<usize>, Edit)>,
    functions: usize,
) -> Vec<u8> {
    let mut code = Vec::new();
    let mut at = body.start;
    for (replaced, edit) in edits {
        code.extend(&wasm[at..replaced.start]);
        match edit {
            Edit::Look => code.extend(EMPTY_LOOP),
            Edit::InPieces(place) => {
                code.push(CALL);
                put_number(&mut code, functions + place);
            }
        }
        at = replaced.end;
    }
    code.extend(&wasm[at..body.end]);
    code
}

/// A section that is a count and then items, with `added` more of them.
fn extended(
    section: &[u8],
    added: usize,
    items: impl FnOnce(&[u8]) -> Vec<u8>,
) -> wasmparser::Result<Vec<u8>> {
    let mut reader = BinaryReader::new(section, 0);
    let mut content = Vec::new();
    put_number(&mut content, reader.read_var_u32()? as usize + added);
    content.extend(items(&section[reader.current_position()..]));
    Ok(content)
}

fn put_sized(out: &mut Vec<u8>, bytes: &[u8]) {
    put_number(out, bytes.len());
    out.extend(bytes);
}

fn put_number(out: &mut Vec<u8>, mut number: usize) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// `memory.fill` and `memory.copy`, [`PIECE`] bytes at a time.
const IN_PIECES: &str = "(module (memory 1)
  (func (param $to i32) (param $byte i32) (param $len i32)
    (if (i32.gt_u (local.get $len) (i32.const 0x40000)) (then (loop $more
      (memory.fill (local.get $to) (local.get $byte) (i32.const 0x40000))
      (local.set $to (i32.add (local.get $to) (i32.const 0x40000)))
      (local.set $len (i32.sub (local.get $len) (i32.const 0x40000)))
      (br_if $more (i32.gt_u (local.get $len) (i32.const 0x40000))))))
    (memory.fill (local.get $to) (local.get $byte) (local.get $len)))
  (func (param $to i32) (param $from i32) (param $len i32)
    (if (i32.gt_u (local.get $len) (i32.const 0x40000)) (then (loop $more
      (local.set $len (i32.sub (local.get $len) (i32.const 0x40000)))
      (if (i32.gt_u (local.get $to) (local.get $from))
        (then (memory.copy (i32.add (local.get $to) (local.get $len))
          (i32.add (local.get $from) (local.get $len)) (i32.const 0x40000)))
        (else (memory.copy (local.get $to) (local.get $from) (i32.const 0x40000))
          (local.set $to (i32.add (local.get $to) (i32.const 0x40000)))
          (local.set $from (i32.add (local.get $from) (i32.const 0x40000)))))
      (br_if $more (i32.gt_u (local.get $len) (i32.const 0x40000))))))
    (memory.copy (local.get $to) (local.get $from) (local.get $len))))";
const PIECE: i32 = 0x40000;

/// The longest run without a check, in plain instructions, each of which may miss the caches.
const LONGEST_RUN: usize = 4000;
/// A body of at most this many bytes gets no check at its exits. Returning through a full stack of
/// such bodies takes a few milliseconds at most.
const SHORT_BODY: usize = 16;

// WebAssembly's binary format.
const HEADER: usize = 8;
const TYPES: u8 = 1;
const FUNCTIONS: u8 = 3;
const CODE: u8 = 10;
const CALL: u8 = 0x10;
const EMPTY_LOOP: [u8; 3] = [0x03, 0x40, 0x0b];
const THREE_NUMBERS: [u8; 6] = [0x60, 3, 0x7f, 0x7f, 0x7f, 0];
