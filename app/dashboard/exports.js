// What leaves the dashboard: files, and code that repeats a request.
import { currentKey } from "./api-key.js";
import { h } from "./dom.js";
import { asJson, asPython } from "./json-text.js";

export const serviceUrl = () => new URL(".", location.href).href.replace(/\/$/, "");

function download(work, ending, text) {
  const stem = (work.name ?? "")
    .replace(/[^\p{L}\p{N}]+/gu, "-")
    .slice(0, 60)
    .replace(/^-|-$/g, "");
  const href = URL.createObjectURL(new Blob([text]));
  h("a", { href, download: `${stem || "cpso"}-${work.id.slice(-6)}${ending}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export const downloadJson = (work, value = work) => download(work, ".json", `${asJson(value)}\n`);

/** A spreadsheet would run text that starts like a formula, so such text gets an apostrophe. */
function cell(value) {
  if (typeof value !== "string") return value ?? "";
  const inert = /^\s*[=+\-@＝＋－＠]|^[\t\r\n]/.test(value) ? `'${value}` : value;
  return `"${inert.replaceAll('"', '""')}"`;
}

export function downloadCsv(work, rows, suffix = "") {
  // Without a byte-order mark, Excel reads θ as two other letters.
  download(
    work,
    `${suffix}.csv`,
    `\ufeff${rows.map((row) => `${row.map(cell).join(",")}\r\n`).join("")}`,
  );
}

/** The shell expands nothing in a quoted here-document, and no line of JSON is its end mark. */
export function asCurl(problem) {
  const url = `${serviceUrl()}/v1/jobs${problem.outputs ? "" : "?wait=60"}`.replaceAll("'", "%27");
  const key = currentKey() ? ' -H "Authorization: Bearer $CPSO_API_KEY"' : "";
  const headers = `-H 'Content-Type: application/json'${key}`;
  return `curl -sS '${url}' \\\n  ${headers} --data-binary @- <<'JSON'\n${asJson(problem)}\nJSON\n`;
}

export function asPythonScript(problem) {
  const names = Object.keys(problem.outputs ?? {}).map((name) => `${asPython(name)}: ...`);
  const evaluator = `
def evaluate(x):
    return {${names.join(", ")}}  # compute these at the point x

`;
  return `import cpso

problem = ${asPython(problem)}
${names.length ? `\n${evaluator}` : ""}
with cpso.Client(${asPython(serviceUrl())}) as client:${currentKey() ? "  # reads CPSO_API_KEY" : ""}
    result = client.solve(problem${names.length ? ", evaluate=evaluate" : ""})
print(result.message)
print(result.objective, result.x)
`;
}
