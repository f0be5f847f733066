import type { Link, Watched } from "./follow.js";
import { wellFormed } from "./redact.js";
import { changedKeys, type Snapshot } from "./snapshot.js";
import { Backoff, Mailbox } from "./waiting.js";

/** Short, because a newer acknowledgement waits for the one in flight. */
const ackTimeoutMs = 10_000;
const maxReason = 1024;

/** Tells the server what the program did with each result, one request at a time so that the order holds. */
export class Acknowledger {
  readonly #link: Link;
  /** Null withdraws one that is still being retried. */
  readonly #newest = new Mailbox<object | null>();
  #said = "";
  #last: Parameters<Acknowledger["say"]> | undefined;
  /** A callback that was added later failed with these values, although they had been taken. */
  #failed: { snapshot: Snapshot; reason: Error } | undefined;

  constructor(link: Link) {
    this.#link = link;
  }

  /** Says that a result was taken or refused, once for each state of each stream. */
  say(result: Snapshot, refusal: Error | undefined, watched: Watched): void {
    const { query } = this.#link;
    this.#last = [result, refusal, watched];
    if (!refusal && this.#failed && changedKeys(this.#failed.snapshot, result).length > 0) this.#failed = undefined;
    refusal ??= this.#failed?.reason;
    const status = refusal ? "failed" : "applied";
    const occasion = [watched.epoch, watched.eTag, result.eTag, status].join();
    if (!query.instanceId || occasion === this.#said) return;
    this.#said = occasion;
    const error = refusal && wellFormed(refusal.message.slice(0, maxReason));
    this.#newest.put({ query, eTag: result.eTag, revision: result.revision, status, error });
  }

  /** Takes back the word that a snapshot was applied, until its values change. */
  fail(snapshot: Snapshot, reason: Error): void {
    this.#failed = { snapshot, reason };
    if (this.#last) this.say(...this.#last);
  }

  withdraw(): void {
    this.#last = undefined;
    this.#newest.put(null);
  }

  async run(): Promise<void> {
    const { transport, life } = this.#link;
    const backoff = new Backoff();
    let body: object | null = null;
    let retryMs: number | undefined;
    while (!life.aborted) {
      const newer = await this.#newest.take(life, retryMs);
      if (newer !== undefined) {
        body = newer;
        backoff.reset();
      }
      retryMs = undefined;
      try {
        if (body) await transport.call({ path: "/v1/ack", body, signal: life }, ackTimeoutMs);
      } catch (error) {
        retryMs = backoff.next(error);
      }
    }
  }
}
