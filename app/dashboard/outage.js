// The banner that says when the service, its store or its workers are away.

const HEALTHY_MS = 5000;
const AILING_MS = 1500;
const banner = document.getElementById("outage");
let checking = false;

async function trouble() {
  try {
    const response = await fetch("readyz", {
      cache: "no-store",
      signal: AbortSignal.timeout(HEALTHY_MS),
    });
    const { detail } = await response.json();
    return response.ok ? "" : detail;
  } catch {
    return "The service is not answering. This page will carry on when it is back.";
  }
}

export async function checkService() {
  if (checking) return;
  checking = true;
  const message = await trouble();
  if (message !== banner.textContent) banner.textContent = message;
  banner.hidden = !message;
  checking = false;
}

export async function watchService() {
  if (!document.hidden) await checkService();
  setTimeout(watchService, banner.hidden ? HEALTHY_MS : AILING_MS);
}
