import type { Value } from "./json.js";
import { entriesOf, redacted, type Snapshot } from "./snapshot.js";

/** Takes the snapshots' secrets out of a text: as they are, and as JSON and URLs escape them. */
export function redact(text: string, ...snapshots: Snapshot[]): string {
  const secrets = snapshots.flatMap((snapshot) => [...entriesOf(snapshot).values()])
    .flatMap((entry) => (entry.kind === "secret" ? leaves(entry.value) : []));
  // All are marked before any is replaced, because secrets may overlap.
  const hidden = new Uint8Array(text.length);
  for (const form of new Set(secrets.flatMap(forms))) {
    for (let at = text.indexOf(form); at >= 0; at = text.indexOf(form, at + 1)) hidden.fill(1, at, at + form.length);
  }
  let result = "";
  for (let at = 0; at < text.length; at++) {
    if (!hidden[at]) result += text.charAt(at);
    else if (!hidden[at - 1]) result += redacted;
  }
  return result;
}

function leaves(value: Value): string[] {
  if (value === null) return [];
  return typeof value === "object" ? Object.values(value).flatMap(leaves) : [String(value)];
}

function forms(secret: string): string[] {
  const inForm = new URLSearchParams({ "": secret }).toString().slice(1);
  return [secret, secret.trim(), JSON.stringify(secret).slice(1, -1), inForm, encodeURIComponent(wellFormed(secret))].filter(Boolean);
}

/** Replaces halves of surrogate pairs, which UTF-8 cannot hold. */
export function wellFormed(text: string): string {
  return text.replace(/\p{Surrogate}/gu, "\uFFFD");
}
