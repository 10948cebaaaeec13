// The top of a job's or a study's page: its name, its state, and what can be done with it.
import { isFinished, request } from "./api.js";
import { actionButton, confirmDeletion, copyCode, menu } from "./dialogs.js";
import { h, refresh } from "./dom.js";
import { moment, nameOf } from "./format.js";
import { statusPill } from "./verdicts.js";

export function workHeading(work, { noun, collection, facts, loss, primary, exports }) {
  const path = `${collection}/${work.id}`;
  const status = h("span", { role: "status" });
  const cancel = actionButton("button.danger", "Cancel", () => request("POST", `${path}/cancel`));
  const remove = actionButton("button", "Delete", async () => {
    if (!(await confirmDeletion(noun, loss))) return;
    await request("DELETE", path);
    location.hash = `#/${collection}`;
  });
  const exportMenu = menu("Export", {
    ...exports,
    "Copy link": () => copyCode("Link", location.href),
  });
  const element = h(
    "div.heading",
    h(
      "div",
      h("div.title", h("h1", { tabIndex: -1 }, nameOf(work)), status),
      h(
        "p.facts",
        [...facts, moment(work.created_at)].filter(Boolean).map((fact) => h("span", fact)),
      ),
    ),
    h("div.actions", cancel, primary, exportMenu, remove),
  );
  const update = (current) => {
    refresh(status, statusPill(current));
    cancel.hidden = isFinished(current);
    remove.hidden = !cancel.hidden;
  };
  update(work);
  return { element, update };
}
