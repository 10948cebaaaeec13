import { openDialog } from "./dialogs.js";
import { h } from "./dom.js";
import { keep, recall } from "./storage.js";

const button = document.getElementById("key");
let key = recall("sessionStorage", "key") ?? recall("localStorage", "key");
let asking = null;
button.hidden = !key;

export const currentKey = () => key;

/** Asks for a key, and tells whether it changed. Requests refused together share one dialog. */
export function changeKey(refusal) {
  button.hidden = false;
  asking ??= ask(refusal).finally(() => (asking = null));
  return asking;
}

async function ask(refusal) {
  const input = h("input", {
    type: "password",
    required: true,
    autocomplete: "off",
    pattern: "\\s*[ -~]+\\s*",
    title: "A key has only ASCII characters.",
  });
  const remember = h("input", {
    type: "checkbox",
    checked: recall("localStorage", "key") !== null,
  });
  const answer = await openDialog("API key", (close) => {
    const onsubmit = (event) => {
      event.preventDefault();
      close(input.value.trim() || null);
    };
    return h(
      "form",
      { onsubmit },
      key && refusal
        ? h("p.fault.error", { role: "alert" }, refusal)
        : h("p", "This service needs a key. Whoever runs it can give you one."),
      h("label.stacked", "Key", input),
      h("label.check", remember, "Remember it on this device"),
      h(
        "div.actions",
        key
          ? h("button.quiet", { type: "button", onclick: () => close(null) }, "Forget my key")
          : null,
        h("button", { type: "button", onclick: () => close() }, "Not now"),
        h("button.primary", "Use this key"),
      ),
    );
  });
  if (answer === undefined) return false;
  key = answer;
  keep("sessionStorage", "key", key);
  keep("localStorage", "key", remember.checked ? key : null);
  return true;
}
