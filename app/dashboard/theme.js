// Not a module: it must run before the first paint, or a dark page would flash white.
{
  const root = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)");
  const apply = (theme) => {
    root.dataset.theme = theme ?? (system.matches ? "dark" : "light");
    dispatchEvent(new Event("themechange"));
  };
  // A browser that blocks storage throws on any use of it. The choice then lasts for this page.
  const withStorage = (use) => {
    try {
      return use(localStorage);
    } catch {
      return null;
    }
  };
  const applySaved = () => apply(withStorage((storage) => storage.getItem("cpso.theme")));

  applySaved();
  system.addEventListener("change", applySaved);
  addEventListener("DOMContentLoaded", () => {
    document.getElementById("theme").addEventListener("click", () => {
      apply(root.dataset.theme === "dark" ? "light" : "dark");
      withStorage((storage) => storage.setItem("cpso.theme", root.dataset.theme));
    });
  });
}
