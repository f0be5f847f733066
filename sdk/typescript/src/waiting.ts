import { asError, KeywellError } from "./error.js";

const minDelayMs = 200;
export const maxDelayMs = 5000;
/** Keeps one wrong header from stopping a program for good. */
const maxRetryAfterMs = 300_000;

/** Spaces out attempts, at random so that a fleet does not come back as one. */
export class Backoff {
  #limit = 0;

  reset(): void {
    this.#limit = 0;
  }

  /** The next delay in milliseconds, with what the last refusal asks for added. */
  next(last: unknown): number {
    const asked = last instanceof KeywellError ? Math.min(last.retryAfterMs ?? 0, maxRetryAfterMs) : 0;
    this.#limit = Math.min(Math.max(2 * this.#limit, minDelayMs), maxDelayMs);
    return asked + this.#limit * (0.25 + 0.75 * Math.random());
  }
}

/** Hands the newest value to one taker. The giver never waits, so values merge. */
export class Mailbox<T> {
  #value: T | undefined;
  #wake: (() => void) | undefined;

  put(value: T): void {
    this.#value = value;
    this.#wake?.();
  }

  /** Gives undefined if the time passes or the signal aborts first. */
  async take(signal: AbortSignal, timeoutMs?: number): Promise<T | undefined> {
    if (this.#value === undefined && !signal.aborted) {
      await new Promise<void>((resolve) => {
        const wake = () => {
          clearTimeout(timer);
          signal.removeEventListener("abort", wake);
          resolve();
        };
        const timer = timeoutMs === undefined ? undefined : setTimeout(wake, timeoutMs);
        signal.addEventListener("abort", wake);
        this.#wake = wake;
      });
    }
    const value = this.#value;
    this.#value = this.#wake = undefined;
    return signal.aborted ? undefined : value;
  }
}

/** Returns early, and without an error, when the signal aborts. */
export async function pause(ms: number, signal: AbortSignal): Promise<void> {
  await new Mailbox().take(signal, ms);
}

/** A signal that aborts with its parent, when the time passes without a `renew`, and at `end`. */
export function deadline(ms: number, message: string, parent?: AbortSignal) {
  const controller = new AbortController();
  const inherit = () => controller.abort(parent?.reason);
  let timer: ReturnType<typeof setTimeout> | undefined;
  const renew = () => {
    clearTimeout(timer);
    timer = setTimeout(() => controller.abort(new Error(message)), ms);
  };
  const end = () => {
    clearTimeout(timer);
    parent?.removeEventListener("abort", inherit);
    controller.abort();
  };
  if (parent?.aborted) inherit();
  parent?.addEventListener("abort", inherit);
  renew();
  return { signal: controller.signal, renew, end };
}

/** Stops waiting for work that does not itself take a signal. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = () => reject(asError(signal.reason));
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    void work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}
