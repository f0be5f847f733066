import { asError } from "./error.js";

/** How a live configuration is doing. */
export interface Status {
  /** The last attempt to follow the server has not failed. */
  readonly connected: boolean;
  /** The node has lost its database, and may lack changes. */
  readonly stale: boolean;
  /** The caller has lost access, and the snapshot has no values until it is back. */
  readonly revoked: boolean;
  /** Why the snapshot may differ from the server's: a broken connection, a missing secret or a refused change. */
  readonly error: Error | undefined;
}

interface Facts {
  connection?: Error;
  change?: Error;
  revoked?: Error;
  stale?: boolean;
}

/** Keeps a Status, and reports a failure that repeats itself only once. */
export class Health {
  status = statusOf({});
  #facts: Facts = {};
  #report: ((status: Status) => unknown) | undefined;

  constructor(report: (status: Status) => unknown) {
    this.#report = report;
  }

  update(facts: Facts): void {
    if (!this.#report) return;
    const next = statusOf(Object.assign(this.#facts, facts));
    if (summary(next) === summary(this.status)) return;
    this.status = next;
    tell(this.#report, next);
  }

  /** Ends the reports, so that stopping does not look like a failure. */
  close(): void {
    this.#report = undefined;
    this.status = statusOf({ ...this.#facts, connection: new Error("the live configuration is closed") });
  }
}

function statusOf({ connection, change, revoked, stale = false }: Facts): Status {
  return Object.freeze(revoked
    ? { connected: false, stale: false, revoked: true, error: change ?? revoked }
    : { connected: !connection, stale, revoked: false, error: connection ?? change });
}

function summary(status: Status): string {
  return JSON.stringify({ ...status, error: status.error?.message });
}

/** Calls a listener of the program's, whose failure must not stop the configuration. */
export function tell<T>(listener: (news: T) => unknown, news: T): void {
  new Promise((resolve) => resolve(listener(news))).catch((error: unknown) => {
    console.error("keywell: a listener failed:", asError(error));
  });
}

export function logStatus({ revoked, error, stale }: Status): void {
  if (revoked) console.error(`keywell: access has been lost, so there is no configuration: ${error?.message ?? ""}`);
  else if (error) console.warn(`keywell: keeping the last good configuration: ${error.message}`);
  else if (stale) console.warn("keywell: the server has lost its database, so the configuration may be stale");
  else console.warn("keywell: following the configuration again");
}
