import { exactly } from "./bytes";
import { MAX_ACTION } from "./generated/abi";
import { host_inject_action } from "./generated/env";

const BUFFER = memory.data(MAX_ACTION);

/** Writes one action for the host. */
export class Encoder {
  private end: usize = BUFFER;

  constructor(tag: u8) {
    this.putByte(tag);
  }

  putByte(byte: u8): void {
    this.put<u8>(byte);
  }

  putFlag(flag: bool): void {
    this.put<u8>(flag ? 1 : 0);
  }

  putId(id: u64): void {
    this.put<u64>(id);
  }

  putOptionalId(id: u64): void {
    this.putId(id);
    this.putFlag(id != 0);
  }

  putArray(bytes: Uint8Array, length: i32): void {
    memory.copy(this.end, exactly(bytes, length), length);
    this.end += length;
  }

  putData(bytes: Uint8Array): void {
    this.put<u32>(<u32>bytes.dataStart);
    this.put<u32>(bytes.length);
  }

  putOptionalData(bytes: Uint8Array | null): void {
    this.putFlag(bytes !== null);
    if (bytes) this.putData(bytes);
  }

  inject(): bool {
    return host_inject_action(BUFFER, <i32>(this.end - BUFFER)) == 0;
  }

  private put<T>(value: T): void {
    store<T>(this.end, value);
    this.end += sizeof<T>();
  }
}
