// The exports that every hook has. Give this file to the compiler beside the hook's own.
import { ARENA, ARENA_LEN } from "./arena";
import { ABI_VERSION } from "./generated/abi";

export function __rns_abi_version(): i32 {
  return ABI_VERSION;
}

export function __rns_arena(): usize {
  return ARENA;
}

export function __rns_arena_len(): i32 {
  return ARENA_LEN;
}
