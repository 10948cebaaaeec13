// How to put an evaluator to work on a job whose outputs come from the user's own program.
import { currentKey } from "../api-key.js";
import { actionButton, copyCode } from "../dialogs.js";
import { card, h } from "../dom.js";
import { serviceUrl } from "../exports.js";

const MOST_ARGUMENTS = 4; // more would make the command long, and standard input has them all
const MOST_SAMPLE_OUTPUTS = 4;

/** One word to a POSIX shell, whatever the text holds. */
const quoted = (text) =>
  /^[\w@%+=:./{}-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;

const isArray = (declared) => Boolean(declared.shape ?? declared.over);

/** The words of the command that the page offers. */
function workCommand(jobId, { variables }) {
  const scalars = Object.keys(variables).filter((name) => !isArray(variables[name]));
  const named = scalars.length > MOST_ARGUMENTS ? [] : scalars;
  const program = ["./simulate", ...named.flatMap((name) => [`--${name}`, `{${name}}`])];
  return ["cpso", "work", jobId, "--url", serviceUrl(), "--", ...program].map(quoted);
}

function sampleReply({ outputs }) {
  const members = Object.entries(outputs).map(
    ([name, declared]) => `${JSON.stringify(name)}: ${isArray(declared) ? "[1.5, …]" : "1.5"}`,
  );
  const shown = members.slice(0, MOST_SAMPLE_OUTPUTS).join(", ");
  return `{${shown}${members.length > MOST_SAMPLE_OUTPUTS ? ", …" : ""}}`;
}

export function evaluatorCard(jobId, problem) {
  const words = workCommand(jobId, problem);
  return card(
    "Start an evaluator",
    actionButton("button", "Copy command", () => copyCode("Start an evaluator", words.join(" "))),
    h(
      "p",
      "Run this on as many machines as you like, with your own program in place of ",
      h("code", "./simulate"),
      ".",
      currentKey() && [" Set ", h("code", "CPSO_API_KEY"), " to your key first."],
    ),
    h(
      "pre.command",
      words.map((word, i) => [i > 0 && " ", h("span", word)]),
    ),
    h(
      "p.hint",
      "The program gets each point as JSON on standard input, and {name} in an argument becomes ",
      "that variable's value. Its last line of output must look like ",
      h("code", sampleReply(problem)),
      ". Any language can also ask for points and tell results ",
      h("a", { href: "docs" }, "over HTTP"),
      ".",
    ),
  );
}
