// The error that the reader throws for records, keys and queries.

export class RefusedError extends Error {}
RefusedError.prototype.name = "RefusedError";
