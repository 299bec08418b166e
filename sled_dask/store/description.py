"""Say truly what a run was. The terminal, the report, exports and `compare` all use these words."""

from pathlib import Path
from typing import Any, NamedTuple, Self

from sled_dask import __version__
from sled_dask._util.messages import counted
from sled_dask.labels.provenance import SOFTWARE
from sled_dask.method.settings import ADDED_STEPS, Settings
from sled_dask.store.record import RunRecord, read_evaluation
from sled_dask.store.run import StoredRun
from sled_dask.store.table import is_filled

#: As the paper's table has them.
BASELINES = {
    "kmeans": "K-means",
    "ncut": "NCut",
    "specwrsc": "SpecWRSC",
    "sp-merging": "Sp. Merging",
    "saliency-cce": "Saliency-CCE",
    "sgscn": "SGSCN",
}
FITTED = "4,127 masks of ISIC 2016, ISIC 2017, HAM10000 and PAD-UFES-20"
#: The weights of releases from this one on were fitted to those.
FITTED_SINCE = "0.4.0"
AGREEMENT = (
    "The reference outlines are a program's, and nobody reviewed them, so these figures are "
    "agreement and not accuracy."
)
#: These settings are in a method's name, or make no difference to its masks.
_UNSAID = ("method", "model", "model_digest", "learned", "learned_digest")


class Method(NamedTuple):
    name: str  #: for a row of a table
    phrase: str  #: follows "outlined by"
    changes: dict[str, Any]  #: the settings that are not its preset's

    def __str__(self) -> str:
        changed = "; ".join(f"{key} = {value}" for key, value in self.changes.items())
        return f"{self.phrase}, with {changed}" if changed else self.phrase


class Description(NamedTuple):
    method: Method
    releases: list[str]  #: that drew its masks
    outlined: int
    scored: int  #: the images that a mean is over
    scored_as_0: int
    is_agreement: bool
    caveats: list[str]

    @classmethod
    def of(cls, run: StoredRun) -> Self:
        table = run.table.columns("version", "width", "status", "truth_source", "was_example")
        known = sorted(table["version"].drop_null().unique().to_pylist())
        scored = table["status"].filter(
            is_filled(table["truth_source"]) & ~is_filled(table["was_example"])
        )
        record = run.record
        method, caveats = _evaluated(run.out) or (method_of(record, known), [])
        asked = record.summary.get("images", 0)
        if (total := max(asked, record.found)) > len(table) and record.settings:
            why = "is unfinished" if asked > len(table) else "was limited"
            caveats.append(f"The run {why}: it has {len(table):,} of {total:,} images.")
        if len(known) > 1:
            caveats.append(
                f"Its masks are of the releases {' and '.join(known)}, whose methods differ."
            )
        is_agreement = bool(record.summary.get("is_agreement"))
        figures = len(table["width"].drop_null()), len(scored), scored.to_pylist().count("failed")
        return cls(method, known, *figures, is_agreement, caveats)

    @property
    def software(self) -> str:
        return f"{SOFTWARE} {' and '.join(self.releases) or __version__}"

    def __str__(self) -> str:
        images = counted(self.outlined, "image")
        tool = f", in {self.software}" if self.releases else ""
        return " ".join(
            [f"Lesions were outlined in {images} by {self.method}{tool}.", *self.caveats]
        )

    def of_means(self) -> str:
        """Say what the scores' means are over."""
        failed = f", of which {self.scored_as_0:,} failed and count as 0" * bool(self.scored_as_0)
        over = f"Means are over the {counted(self.scored, 'image')} with a reference mask{failed}."
        return f"{over} {AGREEMENT}" if self.is_agreement else over


def method_of(record: RunRecord, releases: list[str]) -> Method:
    settings = public_settings(record)
    if not settings:
        return Method("Unknown", "a method whose settings were not recorded", {})
    method = settings["method"]
    stands_alone = method == "onnx" or Settings(method=method).stands_alone
    is_extended = any(settings[step] for step in ADDED_STEPS)
    preset = Settings.preset(
        "default" if is_extended else "paper", method=method.replace("onnx", "sled")
    )
    usual = preset.to_dict()
    changes = {
        key: one for key, one in settings.items() if one != usual.get(key) and key not in _UNSAID
    }
    if method == "onnx":
        feeding = {key: one for key, one in changes.items() if key.startswith("model")}
        return Method(Path(settings["model"]).stem, f"the network {settings['model']}", feeding)
    if method != "sled":
        name = BASELINES[method]
        if is_extended and not stands_alone:
            phrase = f"{name} with our added steps, which is not the SLED paper's baseline"
            return Method(f"Extended {name}", phrase, changes)
        ours = " at our smaller working size" * is_extended
        return Method(
            name, f"our implementation of the SLED paper's baseline {name}{ours}", changes
        )
    name, phrase = _sled(settings, is_extended, releases)
    if record.is_learned:
        phrase += (
            f", joined with the model {settings['learned']}, which learnt from people's outlines"
        )
    return Method(f"{name} (learned)" if record.is_learned else name, phrase, changes)


def _sled(settings: dict[str, Any], is_extended: bool, releases: list[str]) -> tuple[str, str]:
    if not is_extended:
        name = "SLED, single-scale" if len(settings["scales"]) == 1 else "SLED"
        return name, "our implementation of the paper's unsupervised SLED"
    phrase = "our extended SLED, which adds steps to the paper's method"
    if settings["second_opinions"] and len(settings["scales"]) > 1:
        is_known = min(releases, default=FITTED_SINCE) >= FITTED_SINCE
        phrase += f" and has weights fitted to {FITTED if is_known else 'masks of public sets'}"
    return "Extended SLED", phrase


def _evaluated(out: Path) -> tuple[Method, list[str]] | None:
    if not (record := read_evaluation(out)):
        return None
    source = Path(record.predictions)
    name = f"{source.stem} (learned)" if record.learned else source.stem
    people = f"Warning: {record.by_people:,} of its outlines are a person's."
    return Method(name, f"the tool that made {source.name}", {}), [people] * bool(record.by_people)


def public_settings(record: RunRecord) -> dict[str, Any]:
    """List a run's settings with its models' names in place of their paths."""
    files = {
        key: Path(record.settings[key]).name
        for key in ("model", "learned")
        if record.settings.get(key)
    }
    return record.settings | files


def made_by(run: StoredRun) -> dict[str, Any]:
    description = Description.of(run)
    return {
        "software": SOFTWARE,
        "version": __version__,
        "masks_made_by": description.releases,
        "method": str(description.method),
        "description": str(description),
        "settings": public_settings(run.record),
    }
