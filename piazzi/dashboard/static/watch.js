// Reloads the list of runs when one starts, advances or ends.
(() => {
  const SECONDS = 10;
  const read = async () => (await fetch("/api/runs?page_size=5")).text();
  let shown;

  async function check() {
    const now = await read().catch(() => shown);
    if (shown !== undefined && now !== shown) location.reload();
    shown = now;
  }

  check();
  setInterval(() => document.hidden || check(), SECONDS * 1000);
})();
