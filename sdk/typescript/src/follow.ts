import { asError, hasCode } from "./error.js";
import { isMembers, parse, type Value } from "./json.js";
import { toParams, type WireQuery } from "./query.js";
import type { Health } from "./status.js";
import { stream, type ServerEvent } from "./stream.js";
import type { Transport } from "./transport.js";
import { Backoff, Mailbox, maxDelayMs, pause } from "./waiting.js";

/** A result as a watch knows it, with references as references. */
export interface Watched {
  readonly data: ReadonlyMap<string, Value>;
  readonly eTag: string;
  readonly revision: number;
  /** Counts snapshot events. Revisions compare only within one. */
  readonly epoch: number;
  /** Counts the streams that ended because the caller's rights changed. */
  readonly regrants: number;
  /** Events may have come out of order, so `data` may lack a patch. */
  readonly disordered?: boolean;
  /** Why there is no result. */
  readonly revoked?: Error;
}

export const nothingWatched: Watched = { data: new Map(), eTag: "", revision: 0, epoch: 0, regrants: 0 };

/** What the parts of one live configuration share. */
export interface Link {
  readonly transport: Transport;
  readonly query: WireQuery;
  readonly health: Health;
  /** Aborts when it is closed. */
  readonly life: AbortSignal;
}

/** Expiry is not among these: a new token may be on its way. Only the tenant can be absent. */
const endsAccess = ["UNAUTHENTICATED", "TOKEN_REVOKED", "DENIED", "TENANT_SUSPENDED", "NOT_FOUND", "DELETED"];

/** Keeps a watch open, and the newest result in `latest`. It never waits for a callback. */
export class Follower {
  readonly latest = new Mailbox<Watched>();
  readonly #link: Link;
  #state = nothingWatched;
  #cursor = "";
  #token = "";
  /** The present stream has sent its snapshot. */
  #opened = false;

  constructor(link: Link) {
    this.#link = link;
  }

  async run(): Promise<void> {
    const { health, life } = this.#link;
    const backoff = new Backoff();
    while (!life.aborted) {
      const began = performance.now();
      const error = await this.#watch().catch(asError);
      if (await this.#mendedAtOnce(error)) continue;
      if (hasCode(error, ...endsAccess)) this.#handOn({ ...this.#state, data: new Map(), eTag: "", revision: 0, revoked: error });
      else health.update({ connection: error, stale: false });
      // The cursor may be all that another version of the server objects to.
      if (hasCode(error, "MALFORMED")) this.#cursor = "";
      if (performance.now() - began > maxDelayMs) backoff.reset();
      await pause(backoff.next(error), life);
    }
  }

  #watch(): Promise<never> {
    const { transport, query, life } = this.#link;
    this.#opened = false;
    return stream(transport, {
      path: `/v1/watch?${toParams(query)}`,
      headers: { "Last-Event-ID": this.#cursor },
      signal: life,
      onToken: (token) => (this.#token = token),
    }, (event) => this.#take(event));
  }

  #take(event: ServerEvent): void {
    const { transport, health } = this.#link;
    if (!["ConfigSnapshot", "ConfigChanged", "Status"].includes(event.name)) return; // of a newer server
    const body = parse(event.data);
    if (!isMembers(body)) throw transport.foreignReply();
    if (event.name === "Status") {
      health.update({ stale: body.stale === true });
      return;
    }
    const { data, patch, eTag, revision } = body;
    const state = this.#state;
    if (typeof eTag !== "string" || typeof revision !== "number") throw transport.foreignReply();
    // Only a new stream, or the server's word, can take the revision back.
    if (this.#opened && body.reset !== true && revision <= state.revision) {
      if (revision < state.revision) this.#handOn({ ...state, disordered: true });
      if (revision < state.revision || eTag === state.eTag) return;
    }
    if (event.name === "ConfigSnapshot" && isMembers(data)) {
      // One in the middle of a stream may be a repeat, which later patches do not follow from.
      const disordered = this.#opened;
      this.#opened = true;
      health.update({ connection: undefined, stale: false });
      this.#handOn({ data: new Map(Object.entries(data)), eTag, revision, epoch: state.epoch + 1, regrants: state.regrants, disordered });
    } else if (event.name === "ConfigChanged" && this.#opened) {
      this.#handOn({ ...state, data: patched(state.data, patch), eTag, revision });
    } else {
      throw transport.foreignReply();
    }
    this.#cursor = event.id || this.#cursor;
  }

  /** Whether a stream ended in a way that is no trouble yet, because a new one may well be accepted. */
  async #mendedAtOnce(error: Error): Promise<boolean> {
    if (hasCode(error, "POLICY_CHANGED")) this.#state = { ...this.#state, regrants: this.#state.regrants + 1 };
    if (hasCode(error, "POLICY_CHANGED", "TOKEN_EXPIRED")) return this.#opened;
    if (!this.#opened || !hasCode(error, "TOKEN_REVOKED")) return false;
    // To rotate a token, one writes the new one and then revokes the old.
    return this.#link.transport.token(this.#link.life, this.#token).then((present) => present !== this.#token, () => false);
  }

  #handOn(state: Watched): void {
    this.#state = state;
    this.latest.put(state);
  }
}

function patched(data: Watched["data"], patch: Value | undefined): Watched["data"] {
  const result = new Map(data);
  for (const step of (Array.isArray(patch) ? patch : []) as Value[]) {
    const { op, path, value } = isMembers(step) ? step : { op: null, path: null, value: null };
    const wholeKey = typeof path === "string" && path.lastIndexOf("/") === 0;
    const key = wholeKey ? path.slice(1).replaceAll("~1", "/").replaceAll("~0", "~") : "";
    if (wholeKey && op === "remove") result.delete(key);
    else if (wholeKey && (op === "add" || op === "replace") && value !== undefined) result.set(key, value);
    else throw new Error("the server sent a patch that this client cannot apply");
  }
  return result;
}
