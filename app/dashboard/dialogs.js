import { h } from "./dom.js";

/** Shows `build(close)` as a modal dialog, and gives what `close` was called with, if anything. */
export function openDialog(title, build) {
  return new Promise((resolve) => {
    const close = (answer) => {
      resolve(answer);
      dialog.close();
    };
    const dialog = h("dialog", { ariaLabel: title }, h("h2", title), build(close));
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(undefined);
    });
    document.body.append(dialog);
    dialog.showModal();
  });
}

export const tell = (title, words) =>
  openDialog(title, (close) => [
    h("p", words),
    h("div.actions", h("button", { onclick: () => close() }, "Close")),
  ]);

/** Shows a long text as it was written, with its line breaks. */
export const showText = (title, text) =>
  openDialog(title, (close) => [
    h("pre.code", { tabIndex: 0 }, text),
    h("div.actions", h("button", { onclick: () => close() }, "Close")),
  ]);

export function confirmDeletion(noun, consequence) {
  return openDialog(`Delete this ${noun}?`, (close) => [
    h("p", consequence),
    h(
      "div.actions",
      h("button", { onclick: () => close(false) }, "Keep it"),
      h("button.danger", { onclick: () => close(true) }, "Delete"),
    ),
  ]);
}

/** Copies the code and shows it. Browsers withhold the clipboard from plain-HTTP remote pages. */
export async function copyCode(title, code) {
  const copied = await navigator.clipboard?.writeText(code).then(
    () => true,
    () => false,
  );
  const onfocus = (event) => event.target.setSelectionRange(0, code.length, "backward");
  const rows = Math.min(code.split("\n").length + 1, 18);
  await openDialog(title, (close) => [
    h("p", copied ? "Copied to the clipboard." : "Press Ctrl-C or ⌘C to copy."),
    h("textarea.code", {
      value: code,
      readOnly: true,
      wrap: "off",
      rows,
      ariaLabel: title,
      onfocus,
    }),
    h("div.actions", h("button", { autofocus: copied, onclick: () => close() }, "Close")),
  ]);
}

/** A button for work that takes time. It ignores clicks meanwhile, and reports a failure. */
export function actionButton(selector, label, work) {
  const button = h(selector, label);
  button.onclick = async () => {
    if (button.ariaBusy) return;
    button.ariaBusy = true;
    try {
      await work();
    } catch (error) {
      if (error.name === "AbortError") return;
      tell("That did not work", error.message);
    } finally {
      button.ariaBusy = null;
    }
  };
  return button;
}

/** A drop-down of actions, given as {label: work}. */
export function menu(label, actions) {
  const items = Object.entries(actions).map(([text, work]) =>
    actionButton("button.quiet", text, work),
  );
  const summary = h("summary.button", label);
  const close = () => {
    details.open = false;
    summary.focus();
  };
  const details = h(
    "details.menu",
    { onkeydown: (event) => event.key === "Escape" && close() },
    summary,
    // Safari does not focus a clicked button, so without this the menu would close under the click.
    h("div", { onclick: close, onmousedown: (event) => event.preventDefault() }, items),
  );
  details.addEventListener("focusout", (event) => {
    if (!details.contains(event.relatedTarget)) details.open = false;
  });
  return details;
}
