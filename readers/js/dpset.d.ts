// Answers are wrong at the rates that a record states, and asking again gives the same answer.
export as namespace dpset;

/** Bytes, or their base64, as BigQuery passes BYTES. The base64 may be wrapped into lines. */
export type Encoded = Uint8Array | ArrayBuffer | string;

/** Text is its UTF-8 and an integer its decimal text, so 42, 42n and "42" are one id. */
export type Id = string | number | bigint | Uint8Array | ArrayBuffer;

export interface Options {
  /** What the master key's file holds, as text or bytes. Leave it out for open records. */
  key?: string | Uint8Array | ArrayBuffer | null;
  /**
   * Whether the store's ids were trimmed, as `dpset encode` does. If so, those of queries are too,
   * and one that is then empty is missing. Unless this is given, spaces around an id get a warning.
   */
  trim?: boolean | null;
  /** Takes each warning. By default, each distinct one goes to `console.warn` once. */
  warn?: (message: string) => void;
}

/** A checked record. Its answers are null for a missing id, and a pool's need the user. */
export interface PrivateSet {
  readonly version: number;
  /** The user id, or a pool's index. */
  readonly user: string;
  /** The release's number of pools, or 0 for a record of one user. */
  readonly pools: number;
  readonly epsilon: number;
  readonly falsePositiveRate: number;
  readonly falseNegativeRate: number;
  /** Whether the record says that its plan cuts large sets. Those of version 1 never say. */
  readonly truncates: boolean;
  contains(item: Id | null, user?: Id | null): boolean | null;
  estimate(item: Id | null, user?: Id | null): number | null;
}

/** A checked export. Its answers are null for a missing id, and for a user with no record. */
export interface Export {
  /** The number of pools, or 0. In a pooled export every user has an answer. */
  readonly pools: number;
  contains(user: Id | null, item: Id | null): boolean | null;
  estimate(user: Id | null, item: Id | null): number | null;
}

/** Whether one user's record has the item. Null in gives null out, and a pool is refused. */
export function contains(
  record: Encoded | null, item: Id | null, options?: Options,
): boolean | null;

/** The debiased answer of `contains`, whose sum over users is an unbiased count. */
export function estimate(
  record: Encoded | null, item: Id | null, options?: Options,
): number | null;

/** The `user` field of the pool that answers for a user, in a store of so many pools. */
export function poolOf(user: Id | null, pools: number, options?: Options): string | null;

/** Whether the user has the item, by that user's pool or own record. Any other is refused. */
export function lookup(
  record: Encoded | null, user: Id | null, item: Id | null, options?: Options,
): boolean | null;

/** The debiased answer of `lookup`. */
export function lookupEstimate(
  record: Encoded | null, user: Id | null, item: Id | null, options?: Options,
): number | null;

/** Checks a record once, for many queries. */
export function readRecord(record: Encoded, options?: Options): PrivateSet;

/** Checks all of a file from `dpset export --format delimited`, and warns if it is empty. */
export function readExport(data: Encoded, options?: Options): Export;

/** A record, key or query that would give wrong answers. The message holds no item and no key. */
export class RefusedError extends Error {}
