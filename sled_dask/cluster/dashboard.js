// Asks for the whole job's figures, and shows them. The answer takes a second, or comes at the end.

const byId = id => document.getElementById(id);
const count = number => number.toLocaleString("en");
const clock = s => `${Math.floor(s / 3600)}:${new Date(1000 * s).toISOString().slice(14, 19)}`;
const ENDS = {
  complete: job => `The run has finished. Its report is ${job.out}/report.html. To check its outlines, run sled review on that folder.`,
  interrupted: () => "The run was interrupted before it finished. The same command resumes it.",
  stopped: () => "The run has stopped with an error, which its terminal names. The same command resumes it.",
};

function show(job) {
  const texts = {
    headline: `${count(job.done)} of ${count(job.total)} images done${job.failed ? `, ${count(job.failed)} failed` : ""}`,
    folder: job.variant ? `Variant ${job.variant}: ${job.out}` : job.out,
    rate: job.rate?.toFixed(1),
    left: job.left === null ? null : clock(job.left),
    failed: count(job.failed),
    flagged: count(job.flagged),
    workers: `${job.workers} of ${job.expected}`,
    queued: job.queued,
    jaccard: job.jaccard?.toFixed(1),
    scored: job.scored ? `mean ${job.is_agreement ? "agreement" : "Jaccard"} of ${count(job.scored)} with truth` : "no image with truth",
    state: ENDS[job.end]?.(job) ?? "",
  };
  for (const [id, text] of Object.entries(texts)) byId(id).textContent = text ?? "\u2013";
  byId("queued").parentNode.hidden = !job.queued;
  byId("state").className = job.end ?? "";
  byId("job").className = job.end ? "ended" : "";
  Object.assign(byId("bar"), { max: job.total, value: job.done + job.failed });
}

async function refresh(last) {
  try {
    const job = await (await fetch(last ? "job.json?wait=1" : "job.json")).json();
    if (job.total) show(job);
    setTimeout(refresh, job.end ? 200 : 0, job);
  } catch {
    if (!last?.end) byId("state").textContent = "No answer: the run has ended, or the tunnel has closed. Its terminal says which.";
    setTimeout(refresh, 1000, last);
  }
}
refresh();
