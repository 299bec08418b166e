// Asking the server. While it is away, a request waits for it, so that no step is lost.

import { say } from "./state.js";

const RETRY_MS = 700;

export async function ask(action, content) {
  const reply = await answered(action, JSON.stringify(content));
  if (!reply.ok) throw Object.assign(new Error(await reply.text()), { status: reply.status });
  return action === "photo" ? reply.blob() : reply.json();
}

async function answered(action, body) {
  for (let tries = 0; ; tries++) {
    const reply = await fetch(action, { method: "POST", body }).catch(() => null);
    // A proxy answers with 500 or more for a server that is gone.
    if (reply && reply.status < 500) {
      if (tries) say("");
      return reply;
    }
    say("The server does not answer, so the last step is not saved yet. Start sled review again, and keep this tab open.");
    await new Promise(resolve => setTimeout(resolve, RETRY_MS));
  }
}
