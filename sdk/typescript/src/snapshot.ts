import { KeywellError } from "./error.js";
import { equal, printable, type Value } from "./json.js";

export const redacted = "<redacted>";

/** A withheld entry has no value: the caller may not read its secret. */
export type Entry = { kind: "plain" | "secret"; value: Value } | { kind: "withheld"; value?: undefined };

export type Entries = ReadonlyMap<string, Entry>;

// Not a private field, because a browser's console shows those.
const held = new WeakMap<Snapshot, Entries>();

export function entriesOf(snapshot: Snapshot): Entries {
  return held.get(snapshot) ?? new Map();
}

/**
 * A configuration at one revision. It never changes, so the values read from it
 * belong together. It prints with each secret as `<redacted>`.
 */
export class Snapshot {
  /** One at which the server had these values. It falls after a restore from a backup. */
  readonly revision: number;
  /** Identifies the values, and the versions of the secrets among them. */
  readonly eTag: string;
  /** Set when the caller has lost access. There are then no keys, and `get` throws this. */
  readonly error: Error | undefined;

  /** @internal */
  constructor(entries: Entries, eTag: string, revision: number, error?: Error) {
    this.revision = revision;
    this.eTag = eTag;
    this.error = error;
    held.set(this, entries);
    Object.freeze(this);
  }

  /** A key's frozen value, or undefined. Throws `DENIED` for a secret that the token may not read. */
  get(key: string): Value | undefined {
    if (this.error) throw this.error;
    const entry = entriesOf(this).get(key);
    if (entry?.kind === "withheld") throw new KeywellError("DENIED", `the key ${key} refers to a secret that this token may not read`);
    return entry?.value;
  }

  /** The keys in order, with those whose secret the token may not read. */
  keys(): string[] {
    return [...entriesOf(this).keys()].sort();
  }

  /** For logs: secrets are redacted, and bigints are strings. */
  toJSON(): Value {
    return printable(this.#shown());
  }

  toString(): string {
    return JSON.stringify(this);
  }

  /** @internal */
  [Symbol.for("nodejs.util.inspect.custom")](): Value {
    return this.#shown();
  }

  #shown(): Value {
    const shown = [...entriesOf(this)].map(([key, entry]) => [key, entry.kind === "plain" ? entry.value : redacted] as const);
    return { revision: this.revision, eTag: this.eTag, data: Object.fromEntries(shown), ...(this.error && { error: this.error.message }) };
  }
}

/** The keys that were added, changed or removed, in order. */
export function changedKeys(before: Snapshot, after: Snapshot): string[] {
  const [was, now] = [entriesOf(before), entriesOf(after)];
  return [...new Set([...was.keys(), ...now.keys()])]
    .filter((key) => was.has(key) !== now.has(key) || !equal(was.get(key)?.value, now.get(key)?.value))
    .sort();
}
