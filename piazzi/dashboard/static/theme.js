// Light or dark: the system's choice, until the reader makes one. Runs before the first paint.
(() => {
  const root = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)");
  // A report opened from a mail or a file may be denied storage.
  const tried = (action) => { try { return action(); } catch { return null; } };
  let chosen = tried(() => localStorage.getItem("theme"));

  function apply() {
    root.dataset.theme = chosen ?? (system.matches ? "dark" : "light");
    dispatchEvent(new Event("themechange"));
  }

  system.addEventListener("change", apply);
  addEventListener("click", (event) => {
    if (!event.target.closest("#theme")) return;
    chosen = root.dataset.theme === "dark" ? "light" : "dark";
    tried(() => localStorage.setItem("theme", chosen));
    apply();
  });
  apply();
})();
