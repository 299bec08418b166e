"""The report's paragraph for a paper's methods section."""

from collections import Counter
from collections.abc import Mapping

from sled_dask import __version__
from sled_dask._util.messages import counted
from sled_dask.review.log import ACCEPTED, CORRECTED, NO_LESION, PROPOSED, UNUSABLE, VERDICTS
from sled_dask.review.status import ReviewProgress
from sled_dask.scoring.intervals import Estimate
from sled_dask.scoring.metrics import HEADINGS
from sled_dask.scoring.summary import Tally
from sled_dask.store.made_by import public_settings, releases_of, settings_in_words
from sled_dask.store.run import StoredRun

SLED_PAPER = (
    "G. Zeng, H. Peng, A. Li, Z. Liu, C. Liu, P. S. Yu and L. He, Unsupervised Skin Lesion "
    "Segmentation via Structural Entropy Minimization on Multi-Scale Superpixel Graphs, ICDM 2023, "
    "arXiv:2309.01899"
)


def methods_paragraph(
    run: StoredRun,
    tally: Tally,
    review: ReviewProgress | None,
    estimates: Mapping[str, Estimate],
    interval_method: str,
) -> str:
    settings = public_settings(run.record)
    software = f"sled-dask {' and '.join(releases_of(run)) or __version__}"
    sentences = [
        f"Lesions were outlined in {counted(tally.ok, 'image')} with {software}, by "
        f"{_method(run)}, with {settings_in_words(settings)}.",
        f"A further {tally.failed:,} could not be read or scored." if tally.failed else "",
        _reviewed(review),
    ]
    if estimates:
        figures = " and ".join(f"{HEADINGS[name]} of {value}" for name, value in estimates.items())
        sentences.append(
            f"Before any correction, the outlines of the {counted(tally.with_truth, 'image')} with "
            f"a reference mask had a mean {figures}, in percent. {interval_method}"
        )
    return " ".join([*filter(None, sentences), f"Cite {software}, and for SLED: {SLED_PAPER}."])


def _method(run: StoredRun) -> str:
    method = run.record.settings.get("method", "sled")
    if method != "sled":
        return "an ONNX network" if method == "onnx" else f"the baseline method {method}"
    learned = " joined with a model learnt from reviewed outlines" if run.record.is_learned else ""
    return f"the unsupervised method SLED{learned}"


def _reviewed(review: ReviewProgress | None) -> str:
    states = review.states if review else Counter[str]()
    reviewed = sum(states[verdict] for verdict in VERDICTS)
    sentence = "No outline was reviewed by a person."
    if reviewed:
        sentence = (
            f"A person reviewed {counted(reviewed, 'image')}: {states[ACCEPTED]:,} accepted, "
            f"{states[CORRECTED]:,} corrected, {states[NO_LESION]:,} without a lesion and "
            f"{states[UNUSABLE]:,} unusable."
        )
    if states[PROPOSED]:
        sentence += f" For {states[PROPOSED]:,}, another program's outline was taken unreviewed."
    return sentence
