export const ARENA_LEN = 8192;
export const ARENA = memory.data(ARENA_LEN, 8);
