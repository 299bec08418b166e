"""The one type that describes an image: its row in the manifest."""

import msgspec

from sled_dask._util.errors import ImageError
from sled_dask.io.containers import holds_pictures
from sled_dask.io.location import Location


class Case(msgspec.Struct, gc=False):
    """An image of a set. Its files are named as in the run's table."""

    image_id: str
    source: str
    truth_source: str | None = None
    source_folder: str | None = None  #: None if its copies lie in folders of different names
    photo_stamp: str = ""

    @property
    def photo(self) -> Location:
        return Location.parse(self.source)

    @property
    def truth(self) -> Location | None:
        return Location.parse(self.truth_source) if self.truth_source else None

    def had_stamp(self, stamp: str) -> bool:
        """Compare stamps by size and time of change. Machines differ on the rest."""
        return self.photo_stamp.split(":")[:2] == stamp.split(":")[:2]

    def check_container(self) -> None:
        """Raise `ImageError` if the container was saved anew: its place may be another's now."""
        photo = self.photo
        if photo.member and holds_pictures(photo.path) and not self.had_stamp(photo.stamp()):
            raise ImageError("its container has changed since the job began; run the job again")
