// The page's requests, written as curl commands and as Python code that the user can copy.
// A snippet never contains the user's key. It reads the key from the environment.

import { BASE_URL, address, key } from "./api.js";

/** Return the start of every curl command. */
export function curlStart() {
  const command = "curl -f --retry 20";
  if (!key.get()) return command;
  return `${command} -H "Authorization: Bearer $FBMSERVE_KEY"`;
}

/** Return the lines of Python that make a client. */
export function pythonStart() {
  const comment = key.get() ? "  # with the key in FBMSERVE_KEY" : "";
  return `from fbmserve_client import Client\nclient = Client(${JSON.stringify(BASE_URL.href)})${comment}`;
}

/** Return a text as one word of a shell command. */
export function shellQuote(text) {
  const escaped = text.replaceAll("'", "'\\''");
  return `'${escaped}'`;
}

/** Return the curl command that saves an answer as `file`, whose extension names the format. */
export function curlCall(path, query, file) {
  const format = file.split(".").pop();
  const url = address(path, { ...query, format }).replaceAll("'", "%27");
  return `${curlStart()} -o ${file} '${url}'`;
}

/** Return the Python code that calls a method of the client and assigns its result to `variable`. */
export function pythonCall(variable, method, query) {
  const keywords = Object.entries(query).map(([name, value]) => `${name}=${pythonLiteral(value)}`);
  return `${pythonStart()}\n${variable} = client.${method}(${keywords.join(", ")})`;
}

/** Return a control's text in Python. Anything but a plain number stays a string, which the server parses. */
function pythonLiteral(value) {
  if (Array.isArray(value)) return `[${value.map(pythonLiteral).join(", ")}]`;

  // A seed may have more digits than a JavaScript number holds, so integers are matched as text.
  const isInteger = /^(0|[1-9]\d*)$/.test(value);
  const number = Number(value);
  const isPlainFloat = Number.isFinite(number) && String(number) === value;
  return isInteger || isPlainFloat ? value : JSON.stringify(value);
}
