// Requests to the peer that served the page. Paths are relative, so a proxy may add a prefix.

import { parse } from "./json.js";
import { remembered } from "./storage.js";

const PATIENCE_MS = 15_000;

export const token = remembered("sessionStorage", "ringseek.token");

/** The peer refused, or with status 0, did not answer. */
export class ApiError extends Error {
  constructor(status, code, message) {
    super(message);
    this.status = status;
    this.code = code;
  }
}

const silence = () => new ApiError(0, "no_answer", "this peer did not answer");

export async function get(path) {
  const response = await request(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  return response.json().catch(() => Promise.reject(silence()));
}

/**
 * Run a query, calling `onResult(result, size)` for each that arrives. Returns the answer's end,
 * or null if the stream stopped short of it. Throws ApiError if it never began.
 */
export async function stream(query, signal, onResult) {
  const body = JSON.stringify({ ...query, stream: true, explain: true });
  const response = await request("v1/query", { method: "POST", body, signal });
  for await (const line of linesOf(response)) {
    if (signal.aborted) break;
    const { result, end } = parse(line);
    if (end) return end;
    if (result) onResult(result, line.length);
  }
  return null;
}

/** Whole lines only: what follows the last line end was cut off. */
async function* linesOf(response) {
  const reader = response.body.getReader();
  const decoder = new TextDecoder();
  let partial = "";
  for (;;) {
    const { done, value } = await reader.read().catch(() => ({ done: true }));
    if (done) return;
    const lines = (partial + decoder.decode(value, { stream: true })).split("\n");
    partial = lines.pop();
    yield* lines.filter(Boolean);
  }
}

async function request(path, options) {
  const headers = token.get() === null ? {} : { Authorization: `Bearer ${token.get()}` };
  const response = await fetch(path, { ...options, headers, cache: "no-store" }).catch(() =>
    Promise.reject(silence())
  );
  if (response.ok) return response;
  // A proxy's errors do not have our shape.
  const { error } = await response.json().catch(() => ({}));
  const message = error?.message ?? `the answer was HTTP status ${response.status}`;
  throw new ApiError(response.status, error?.code, message);
}
