// Calls to the server: the key, waiting out a miss, and the same calls written for curl and Python.

const base = new URL(".", document.baseURI);
const keyName = `fbmserve key for ${base.pathname}`;

export const key = {
  get: () => sessionStorage.getItem(keyName),
  set: (value) => sessionStorage.setItem(keyName, value),
  clear: () => sessionStorage.removeItem(keyName),
};

// For how long the server holds a request for what is not stored yet. It may allow less.
export const patience = { seconds: 0.5 };

export class Refusal extends Error {
  constructor(problem) {
    super(problem.detail);
    this.problem = problem;
  }
}

export function address(path, query = {}) {
  const url = new URL(`v1/${path}`, base);
  for (const [name, value] of Object.entries(query)) {
    for (const item of [value].flat()) url.searchParams.append(name, item);
  }
  return url.href;
}

// Throws a Refusal, unless it is one that passes and `onWait` is there to hear of it.
export async function request(path, query, signal, onWait, body) {
  for (;;) {
    // The first header shows the server that this is its own page, behind any proxy.
    const headers = { "X-Requested-With": "fbmserve", ...(key.get() && { Authorization: `Bearer ${key.get()}` }) };
    const response = await fetch(address(path, onWait ? { ...query, wait: patience.seconds } : query), { headers, signal, body, method: body ? "POST" : "GET" });
    if (response.ok) return response;
    const fallback = { status: response.status, detail: `The server answered ${response.status}. Try again.` };
    const problem = await response.json().catch(() => fallback);
    if (!onWait || ![429, 503].includes(response.status)) throw new Refusal(problem);
    onWait(problem);
    await new Promise((resolve) => setTimeout(resolve, problem.job ? 550 - 1000 * patience.seconds : 1000));
  }
}

export async function json(path, query) {
  return (await request(path, query)).json();
}

export const curlStart = () => `curl -f --retry 20${key.get() ? ' -H "Authorization: Bearer $FBMSERVE_KEY"' : ""}`;
export const pythonStart = () =>
  `from fbmserve_client import Client\nclient = Client(${JSON.stringify(base.href)})${key.get() ? "  # with the key in FBMSERVE_KEY" : ""}`;

export function curlCall(path, query, file) {
  const url = address(path, { ...query, format: file.split(".").pop() });
  return `${curlStart()} -o ${file} '${url.replaceAll("'", "%27")}'`;
}

export function pythonCall(result, method, query) {
  // What is not plainly a number goes as a string, which the server reads as it reads the field.
  const literal = (value) => {
    if (Array.isArray(value)) return `[${value.map(literal).join(", ")}]`;
    const plain = /^(0|[1-9]\d*)$/.test(value) || (Number.isFinite(+value) && String(+value) === value);
    return plain ? value : JSON.stringify(value);
  };
  const parameters = Object.entries(query).map(([name, value]) => `${name}=${literal(value)}`);
  return `${pythonStart()}\n${result} = client.${method}(${parameters.join(", ")})`;
}
