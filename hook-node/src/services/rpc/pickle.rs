//! Reads a pickled `dict` of plain values, and nothing else. A general reader would let a few
//! hundred bytes that refer to each other grow without bound.

use std::collections::BTreeMap;

use rns_core::msgpack::Value;

/// In the protocols from 3 to 5, which are those of Python 3's `multiprocessing`.
pub(super) fn flat_dict(bytes: &[u8]) -> Option<Value> {
    let mut reader = Reader(bytes);
    // Keys and values in turn.
    let mut items = Vec::new();
    // The index in `items` of each object that can be referred to. The `dict` itself has none.
    let mut memo = BTreeMap::<u64, Option<usize>>::new();
    let mut has_dict = false;
    loop {
        let code = reader.take(1)?[0];
        let last = items.len().checked_sub(1);
        match code {
            PROTOCOL => _ = reader.take(1)?,
            FRAME => _ = reader.take(8)?,
            b'}' if !has_dict => has_dict = true,
            // These say where entries start and end, which their order tells too.
            b'(' | b's' | b'u' => {}
            MEMOISE => _ = memo.insert(memo.len() as u64, last),
            b'q' => _ = memo.insert(reader.number(1)?, last),
            b'h' => {
                let earlier: &Value = items.get((*memo.get(&reader.number(1)?)?)?)?;
                items.push(earlier.clone());
            }
            b'.' if has_dict && items.len() % 2 == 0 => {
                let pairs = items.as_chunks().0.iter().cloned();
                return Some(Value::Map(pairs.map(|[key, value]| (key, value)).collect()));
            }
            code => items.push(reader.value(code)?),
        }
        if items.len() > MOST_ITEMS {
            return None;
        }
    }
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        self.0.split_off(..len)
    }

    fn number(&mut self, len: usize) -> Option<u64> {
        Some(self.take(len)?.iter().rfold(0, |number, byte| number << 8 | u64::from(*byte)))
    }

    /// Reads a length of `len` bytes, and then that many bytes.
    fn counted(&mut self, len: usize) -> Option<&'a [u8]> {
        let count = self.number(len)?;
        self.take(count.try_into().ok()?)
    }

    fn value(&mut self, code: u8) -> Option<Value> {
        let text = |bytes| str::from_utf8(bytes).ok().map(|text| Value::Str(text.into()));
        Some(match code {
            b'N' => Value::Nil,
            TRUE | FALSE => Value::Bool(code == TRUE),
            b'K' => Value::UInt(self.number(1)?),
            b'M' => Value::UInt(self.number(2)?),
            b'J' => Value::Int(i32::from_le_bytes(*self.take(4)?.first_chunk()?).into()),
            LONG => {
                let len = self.number(1).filter(|len| (1..=8).contains(len))?;
                let spare = 64 - 8 * len;
                Value::Int((self.number(len as usize)? << spare).cast_signed() >> spare)
            }
            b'G' => Value::Float(f64::from_be_bytes(*self.take(8)?.first_chunk()?)),
            b'C' => Value::Bin(self.counted(1)?.into()),
            b'B' => Value::Bin(self.counted(4)?.into()),
            SHORT_TEXT => text(self.counted(1)?)?,
            b'X' => text(self.counted(4)?)?,
            _ => return None,
        })
    }
}

const PROTOCOL: u8 = 0x80;
const TRUE: u8 = 0x88;
const FALSE: u8 = 0x89;
const LONG: u8 = 0x8a;
const SHORT_TEXT: u8 = 0x8c;
const MEMOISE: u8 = 0x94;
const FRAME: u8 = 0x95;
const MOST_ITEMS: usize = 32;
