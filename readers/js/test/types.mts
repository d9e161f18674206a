// Only compiled: the declarations must take these calls, and refuse those that are marked.
import { contains, estimate, readExport, readRecord, RefusedError } from "../dpset.js";

const bytes = new Uint8Array(0);
const answer: boolean | null = contains(bytes, 42n, { key: "", trim: true });
const debiased: number | null = estimate("", null, { warn: (message) => message.length });
const pools: number = readExport(bytes.buffer, { key: bytes }).pools;
const member: boolean | null = readRecord(bytes).contains("item", "user");
const error: Error = new RefusedError();
// @ts-expect-error An answer may be null.
const certain: boolean = readExport(bytes).contains("user", "item");
// @ts-expect-error There is no such option.
contains(bytes, "item", { trimmed: true });
