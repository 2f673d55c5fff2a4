//! Adds a check of the fuel to the exits of long functions.
//!
//! Wasmtime looks at the fuel only where a function or a loop begins. So a deep recursion could
//! run a long body in each frame on its way back, far past its limit. An empty loop is such a look.

use wasmparser::{FunctionBody, Operator, Parser, Payload};

/// `wasm` has been validated.
pub(crate) fn check_fuel_at_exits(wasm: &[u8]) -> wasmparser::Result<Vec<u8>> {
    let (mut code, mut section, mut previous_end) = (Vec::new(), 0..0, 0);
    for payload in Parser::new(0).parse_all(wasm) {
        let payload = payload?;
        match &payload {
            Payload::CodeSectionStart { count, range, .. } => {
                section = previous_end + 1..range.end;
                put_number(&mut code, *count as usize);
            }
            Payload::CodeSectionEntry(body) => {
                let (exits, mut at) = (exits(body)?, body.range().start);
                put_number(&mut code, body.range().len() + exits.len() * EMPTY_LOOP.len());
                for exit in exits {
                    code.extend(wasm[at..exit].iter().chain(&EMPTY_LOOP));
                    at = exit;
                }
                code.extend(&wasm[at..body.range().end]);
            }
            _ => {}
        }
        previous_end = payload.as_section().map_or(previous_end, |(_, range)| range.end);
    }
    let mut checked = wasm[..section.start].to_vec();
    if !section.is_empty() {
        put_number(&mut checked, code.len());
    }
    checked.extend(code.iter().chain(&wasm[section.end..]));
    Ok(checked)
}

/// The offsets of the instructions that can leave a body, if it is long and makes calls.
fn exits(body: &FunctionBody<'_>) -> wasmparser::Result<Vec<usize>> {
    use Operator::*;
    let (mut exits, mut depth, mut calls) = (Vec::new(), 0, false);
    for operator in body.get_operators_reader()?.into_iter_with_offsets() {
        let (operator, offset) = operator?;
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
        exits.extend(leaves.then_some(offset));
        match operator {
            Block { .. } | Loop { .. } | If { .. } => depth += 1,
            End => depth = depth.saturating_sub(1),
            Call { .. } | CallIndirect { .. } => calls = true,
            _ => {}
        }
    }
    Ok(if calls && body.range().len() > SHORT_BODY { exits } else { Vec::new() })
}

fn put_number(out: &mut Vec<u8>, mut number: usize) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

const EMPTY_LOOP: [u8; 3] = [0x03, 0x40, 0x0b];
/// A full stack of bodies this short is some million instructions, which is about one call's fuel.
const SHORT_BODY: usize = 64;
