// Calls to the server. This file keeps the user's key, and repeats a request until its answer is ready.

export const BASE_URL = new URL(".", document.baseURI);

// Several servers may share one origin under different prefixes, and each has its own keys.
const KEY_STORAGE_NAME = `fbmserve key for ${BASE_URL.pathname}`;

// These statuses mean that the same request may succeed later.
const RETRY_STATUSES = [429, 503];
// The progress of a job is renewed at this interval, which includes the server's own wait.
const JOB_POLL_MILLISECONDS = 550;
// Without a job, the server is busy or limits our rate, so we ask less often.
const BUSY_POLL_MILLISECONDS = 1000;

// The server holds a request for this long if its matrix is not stored yet.
let waitSeconds = 0.5;

/** The user's API key, which lasts as long as the browser's tab. */
export const key = {
  get: () => sessionStorage.getItem(KEY_STORAGE_NAME),
  set: (value) => sessionStorage.setItem(KEY_STORAGE_NAME, value),
  clear: () => sessionStorage.removeItem(KEY_STORAGE_NAME),
};

/** The server has refused a request. `problem` is its problem document. */
export class Refusal extends Error {
  constructor(problem) {
    super(problem.detail);
    this.problem = problem;
  }
}

/** Keep the parameter `wait` of all later requests within the server's limit. */
export function limitWait(maxSeconds) {
  waitSeconds = Math.min(waitSeconds, maxSeconds);
}

/** Return the URL of a route under /v1. An array in the query repeats its parameter. */
export function address(path, query = {}) {
  const url = new URL(`v1/${path}`, BASE_URL);
  for (const [name, value] of Object.entries(query)) {
    for (const item of [value].flat()) url.searchParams.append(name, item);
  }
  return url.href;
}

/**
 * Send a request and return its successful response, or throw a Refusal.
 *
 * A request with a `body` goes by POST. If `onWait` is given, a temporary refusal is not thrown:
 * `onWait` receives its problem document, and the request is repeated.
 */
export async function request(path, query, { signal, body, onWait } = {}) {
  const url = address(path, onWait ? { ...query, wait: waitSeconds } : query);
  const method = body ? "POST" : "GET";
  while (true) {
    const response = await fetch(url, { method, headers: requestHeaders(), body, signal });
    if (response.ok) return response;

    const problem = await readProblem(response);
    if (!onWait || !RETRY_STATUSES.includes(response.status)) throw new Refusal(problem);
    onWait(problem);
    await sleep(problem.job ? JOB_POLL_MILLISECONDS - 1000 * waitSeconds : BUSY_POLL_MILLISECONDS);
  }
}

/** Return the JSON answer to a GET request, or throw a Refusal. */
export async function getJson(path, query) {
  const response = await request(path, query);
  return response.json();
}

function requestHeaders() {
  // This header shows the server that the request comes from its own page, behind any proxy.
  const headers = { "X-Requested-With": "fbmserve" };
  if (key.get()) headers.Authorization = `Bearer ${key.get()}`;
  return headers;
}

/** Return the problem document of a failed response. A proxy's error page has none, so one is made up. */
async function readProblem(response) {
  try {
    return await response.json();
  } catch {
    return { status: response.status, detail: `The server answered ${response.status}. Try again.` };
  }
}

function sleep(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}
