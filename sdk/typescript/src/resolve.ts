import { isMembers } from "./json.js";
import { toParams, type WireQuery } from "./query.js";
import { Snapshot, type Entry } from "./snapshot.js";
import type { Transport } from "./transport.js";

export async function resolve(
  transport: Transport,
  query: WireQuery,
  options: { secrets: boolean; minRevision?: number; signal?: AbortSignal },
): Promise<Snapshot> {
  const { data, eTag, revision, inlined, withheld } = await transport.call({
    path: `/v1/resolve?${toParams(options.secrets ? { ...query, secrets: "inline" } : query)}`,
    headers: { "X-Keywell-Min-Revision": options.minRevision ? String(options.minRevision) : undefined },
    signal: options.signal,
  });
  if (!isMembers(data) || typeof eTag !== "string" || typeof revision !== "number") throw transport.foreignReply();
  const [secret, denied] = [new Set(Array.isArray(inlined) ? inlined : []), new Set(Array.isArray(withheld) ? withheld : [])];
  const entries = new Map<string, Entry>();
  for (const [key, value] of Object.entries(data)) {
    entries.set(key, denied.has(key) ? { kind: "withheld" } : { kind: secret.has(key) ? "secret" : "plain", value });
  }
  return new Snapshot(entries, eTag, revision);
}
