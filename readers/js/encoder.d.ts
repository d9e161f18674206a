// Encodes a user's set on the user's own device, so that nobody else ever holds it.
export as namespace dpsetEncoder;

/** Text is its UTF-8 and an integer its decimal text, so 42, 42n and "42" are one id. */
export type Id = string | number | bigint | Uint8Array | ArrayBuffer;

/**
 * Up to 65,536 distinct items, in an array, a Set or any other iterable object. As in
 * `dpset encode`, spaces around an item are trimmed, and missing or blank items are left out.
 */
export type Items = Iterable<Id | null | undefined> & object;

export interface Identity {
  /** The id that the record is published under. It is trimmed, and must not be blank. */
  user: Id;
  /** The text of Python's `user_key(master_key, user)`. Without it, anyone can query the record. */
  userKey?: string | null;
}

export interface EncodeOptions extends Identity {
  /** The privacy spent on each item. Write it into the app; never take it from a server. */
  epsilon: number;
}

/**
 * Returns the record of one user's set. Each call draws fresh noise and spends ε again, so use a
 * `Reporter` for anything that may be sent twice. It throws without `crypto.getRandomValues`.
 */
export function encode(items: Items, options: EncodeOptions): Uint8Array;

/** One row for `dpset collect`, ready for `JSON.stringify`. */
export interface Upload {
  user: string;
  /** The period's first day, as YYYY-MM-DD. */
  period: string;
  /** The record, in base64. */
  encoding: string;
}

/** A place that keeps one text for each name, and outlasts the program. */
export interface ReportStorage {
  /**
   * Passes the saved text to `change`, or null or undefined if there is none, and saves the result.
   * It must finish only once that is saved for good, and fail if it cannot read or save.
   * If several processes share the storage, it must hold a lock or a transaction throughout.
   */
  update(name: string, change: (saved: string | null | undefined) => string): unknown;
}

/** Write all of these into the app. A server that could choose one could ask for fresh noise. */
export interface ReporterOptions {
  /** The privacy spent on each item in each period. */
  epsilon: number;
  /** How long one record serves. A week starts on Monday. */
  period: "day" | "week" | "month";
  /** The zone in which periods start, such as "Europe/Paris". The default is "UTC". */
  timeZone?: string;
  /** Tells apart the reporters of an app that reports several sets. Each name spends its own ε. */
  name?: string;
  /** Where the record is saved. The default is IndexedDB. */
  storage?: ReportStorage;
}

/** Makes one record per period, and saves it before handing it out. */
export class Reporter {
  constructor(options: ReporterOptions);

  /**
   * Returns the upload of the period that the device's clock is in. The period's first call encodes
   * the items. Every later one returns the same upload, whatever items, user or key it is given.
   * It fails if the record cannot be saved. Call it for an empty or unchanged set too.
   */
  report(items: Items, identity: Identity): Promise<Upload>;
}
