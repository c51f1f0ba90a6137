// The view "Store": tables of the newest stored matrices, and of the jobs that compute more.

import { getJson } from "./api.js";
import { byId, create } from "./dom.js";

const MAX_TABLE_ROWS = 20;
// This is the largest page of jobs that the server gives.
const MAX_FETCHED_JOBS = 1000;

/** Return the name and the parameters of a stored matrix, or of the matrix that a job computes. */
export function describeMatrix(matrix) {
  const parameter = ["H", "alpha", "beta"].find((name) => name in matrix);
  const parts = [matrix.name, `${parameter} = ${matrix.exact}`, `L = ${matrix.L}`];
  if (matrix.method !== "explicit") parts.push(matrix.method);
  if (matrix.digits) parts.push(`${matrix.digits} digits`);
  return parts.join(", ");
}

/** Fill both tables from the server. */
export async function showStore() {
  await showCatalog();
  await showQueue();
}

async function showCatalog() {
  // The catalog lists the oldest first, so the newest are on its last page.
  const { total } = await getJson("catalog", { limit: 1 });
  const offset = Math.max(total - MAX_TABLE_ROWS, 0);
  const { matrices } = await getJson("catalog", { limit: MAX_TABLE_ROWS, offset });

  const note = total > MAX_TABLE_ROWS ? " These are the newest." : "";
  byId("catalog-count").textContent = `Stored matrices: ${total}.${note}`;
  byId("catalog").tBodies[0].replaceChildren(...matrices.reverse().map(catalogRow));
}

async function showQueue() {
  const { jobs, total } = await getJson("jobs", { state: "queued,running", limit: MAX_FETCHED_JOBS });
  const oldestFirst = jobs.reverse();
  const running = oldestFirst.filter((job) => job.state === "running");
  const queued = oldestFirst.filter((job) => job.state !== "running");
  const listed = [...running, ...queued].slice(0, MAX_TABLE_ROWS);

  byId("queue-count").textContent = total ? `Jobs queued or running: ${total}.` : "Nothing is waiting.";
  byId("queue").tBodies[0].replaceChildren(...listed.map(jobRow));
}

function catalogRow(matrix) {
  const pinned = matrix.pinned ? "yes" : "no";
  return create("tr", {}, matrixCell(matrix), cell(formatBytes(matrix.bytes)), cell(pinned));
}

function jobRow(job) {
  const state = job.state === "running" ? `${Math.round(100 * job.progress)}% done` : job.state;
  return create("tr", {}, cell(String(job.id)), matrixCell(job), cell(state));
}

function cell(text) {
  return create("td", {}, text);
}

function matrixCell(matrix) {
  return create("td", { className: "name" }, describeMatrix(matrix));
}

function formatBytes(bytes) {
  if (bytes < 1e6) return `${Math.ceil(bytes / 1e3)} kB`;
  return `${Math.round(bytes / 1e6)} MB`;
}
