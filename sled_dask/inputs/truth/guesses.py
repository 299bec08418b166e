"""What was guessed about the inputs. `run.json` keeps it, so that a resumed run reads alike."""

from collections.abc import Sequence
from typing import Any

import msgspec

from sled_dask._util.choosing import sample_evenly
from sled_dask.inputs.truth.convention import Convention, learn_convention
from sled_dask.inputs.truth.shapes import is_shapes
from sled_dask.io.location import Location

WITNESSES = 5


class Guesses(msgspec.Struct):
    convention: Convention | None = None
    #: The stamps of a few masks. The convention holds while most of them do.
    witnesses: dict[str, str] = {}
    patterns: list[str] = []  #: by which names were paired
    joins: dict[str, str] = {}  #: each table's joining column

    @classmethod
    def of(cls, run: dict[str, Any]) -> "Guesses":
        try:
            return msgspec.convert(run.get("guesses", {}), cls)
        except msgspec.ValidationError:
            return cls()

    def renewed(
        self, truths: Sequence[Location], patterns: list[str], joins: dict[str, str]
    ) -> "Guesses":
        """With this convention if it is of these masks, and else with one that is learnt now."""
        masks = [truth for truth in truths if not is_shapes(truth)]
        if self._is_of(masks):
            return Guesses(self.convention, self.witnesses, patterns, joins)
        witnesses = {str(mask): mask.stamp() for mask in sample_evenly(masks, WITNESSES)}
        return Guesses(learn_convention(masks), witnesses, patterns, joins)

    def _is_of(self, masks: list[Location]) -> bool:
        if not (self.convention and self.convention.ground):
            return False  # A set that had only blank or differing masks has decided nothing yet.
        seen = (mask for mask in masks if str(mask) in self.witnesses)
        unchanged = {mask for mask in seen if mask.stamp() == self.witnesses[str(mask)]}
        return 2 * len(unchanged) > len(self.witnesses)
