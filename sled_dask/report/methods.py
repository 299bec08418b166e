"""The report's paragraph for a paper's methods section."""

from collections import Counter
from collections.abc import Mapping

from sled_dask._util.messages import counted
from sled_dask.labels.provenance import ACCEPTED, CORRECTED
from sled_dask.review.log import NO_LESION, PROPOSED, UNUSABLE
from sled_dask.review.status import ACCEPTED_ANOTHER, ReviewProgress
from sled_dask.scoring.intervals import Estimate
from sled_dask.scoring.metrics import HEADINGS
from sled_dask.store.description import Description

SLED_PAPER = (
    "G. Zeng, H. Peng, A. Li, Z. Liu, C. Liu, P. S. Yu and L. He, Unsupervised Skin Lesion "
    "Segmentation via Structural Entropy Minimization on Multi-Scale Superpixel Graphs, ICDM 2023, "
    "arXiv:2309.01899"
)


def methods_paragraph(
    about: Description,
    review: ReviewProgress | None,
    estimates: Mapping[str, Estimate],
    interval_method: str,
) -> str:
    sentences = [str(about), _reviewed(review)]
    if estimates:
        figures = " and ".join(f"{HEADINGS[name]} of {value}" for name, value in estimates.items())
        sentences.append(
            f"Before any correction, the outlines had a mean {figures}, in percent. "
            f"{about.of_means()} {interval_method}"
        )
    return " ".join([*sentences, f"Cite {about.software}, and for SLED: {SLED_PAPER}."])


def _reviewed(review: ReviewProgress | None) -> str:
    verdicts = Counter(review.verdicts.values() if review else ())
    sentence = "No outline was reviewed by a person here."
    if verdicts:
        sentence = (
            f"A person reviewed {counted(verdicts.total(), 'image')}: {verdicts[ACCEPTED]:,} "
            f"accepted, {verdicts[CORRECTED]:,} corrected, {verdicts[NO_LESION]:,} without a "
            f"lesion and {verdicts[UNUSABLE]:,} unusable."
        )
    if others := verdicts[ACCEPTED_ANOTHER]:
        sentence += f" For {others:,}, they accepted another outline than this run's."
    if proposed := review and review.states[PROPOSED]:
        sentence += f" For {proposed:,}, another program's outline was taken unreviewed."
    return sentence
