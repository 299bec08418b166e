// Asks for the whole job's figures, and shows them. The answer takes a second, or comes at the end.

const byId = id => document.getElementById(id);
const count = number => number.toLocaleString("en");
const clock = s => `${Math.floor(s / 3600)}:${new Date(1000 * s).toISOString().slice(14, 19)}`;

function show(job) {
  const texts = {
    headline: `${count(job.done)} of ${count(job.total)} images done`,
    rate: job.rate?.toFixed(1),
    left: job.left === null ? null : clock(job.left),
    failed: count(job.failed),
    flagged: count(job.flagged),
    workers: `${job.workers} of ${job.expected}`,
    queued: job.queued,
    jaccard: job.jaccard?.toFixed(1),
    scored: job.scored ? `mean Jaccard of ${count(job.scored)} with truth` : "no truth so far",
    state: "",
  };
  for (const [id, text] of Object.entries(texts)) byId(id).textContent = text ?? "\u2013";
  Object.assign(byId("bar"), { max: job.total, value: job.done });
}

async function refresh(last) {
  const isDone = job => job?.total > 0 && job.done === job.total;
  try {
    const job = await (await fetch(last ? "job.json?wait=1" : "job.json")).json();
    if (job.total) show(job);
    setTimeout(refresh, isDone(job) ? 1000 : 0, job);
  } catch {
    const silence = "No answer: the run has stopped, or the tunnel has closed.";
    byId("state").textContent = isDone(last) ? "The run has ended." : silence;
    setTimeout(refresh, 1000, last);
  }
}
refresh();
