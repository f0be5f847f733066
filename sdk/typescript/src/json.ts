import { KeywellError } from "./error.js";

/** A JSON value. An integer that a number cannot hold safely is a bigint. */
export type Value = null | boolean | number | bigint | string | readonly Value[] | { readonly [key: string]: Value };

export type Members = Readonly<Record<string, Value>>;

/** Strings are matched so that the digits in them are passed over. */
const stringOrNumber = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** The server allows 64 levels; this limit is what ends a cycle. */
const maxDepth = 256;

export function isMembers(value: unknown): value is Members {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Returns a frozen value, or undefined: the parser's own error may quote a secret. */
export function parse(text: string): Value | undefined {
  try {
    const rounded: unknown = JSON.parse(text);
    return restoreDigits(rounded, /\d{16}/.test(text) ? JSON.parse(text.replace(stringOrNumber, quoteLong)) : rounded);
  } catch {
    return undefined;
  }
}

function quoteLong(token: string): string {
  return /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${token}"` : token;
}

/** The two trees differ only where `quoted` has a long integer as a string. */
function restoreDigits(rounded: unknown, quoted: unknown): Value {
  if (typeof rounded === "number" && typeof quoted === "string") return BigInt(quoted);
  if (typeof rounded !== "object" || rounded === null) return rounded as Value;
  // JSON.parse has made each key an own property, so even __proto__ is assigned as one.
  const members = rounded as Record<string, Value>;
  for (const key of Object.keys(members)) members[key] = restoreDigits(members[key], (quoted as Members)[key]);
  return Object.freeze(members);
}

/** Refuses what JSON.stringify would silently alter. Undefined members are left out. */
export function stringify(value: unknown, depth = 0): string {
  if (typeof value === "bigint") return value.toString();
  if (typeof value === "number" && Number.isFinite(value)) {
    // Written as an integer, it would claim digits that it does not have.
    return Math.abs(value) > Number.MAX_SAFE_INTEGER ? value.toExponential() : String(value);
  }
  if (value === null || typeof value === "string" || typeof value === "boolean") return JSON.stringify(value);
  if (depth < maxDepth && Array.isArray(value)) return `[${Array.from(value, (item) => stringify(item, depth + 1)).join(",")}]`;
  if (depth < maxDepth && isPlain(value)) {
    const members = Object.entries(value).filter(([, member]) => member !== undefined);
    return `{${members.map(([key, member]) => `${JSON.stringify(key)}:${stringify(member, depth + 1)}`).join(",")}}`;
  }
  throw new KeywellError("INVALID", "the request holds a value that JSON cannot, such as NaN, a Date, bytes or a cycle");
}

/** Object.prototype is not compared, because each realm has its own. */
function isPlain(value: unknown): value is Record<string, unknown> {
  return isMembers(value) && Object.getPrototypeOf(Object.getPrototypeOf(value) ?? value) === null;
}

export function equal(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  if (typeof a !== "object" || typeof b !== "object" || !a || !b || Array.isArray(a) !== Array.isArray(b)) return false;
  const keys = Object.keys(a);
  return keys.length === Object.keys(b).length &&
    keys.every((key) => Object.hasOwn(b, key) && equal((a as Members)[key], (b as Members)[key]));
}

/** Turns bigints into strings, without which JSON.stringify would throw. */
export function printable(value: Value): Value {
  if (typeof value === "bigint") return value.toString();
  if (typeof value !== "object" || value === null) return value;
  if (!isMembers(value)) return value.map(printable);
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, printable(member)]));
}
