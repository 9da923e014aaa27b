"""A model's file and the user's options, as each reader gets them."""

from dataclasses import dataclass
from typing import Any

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError
from sphpipe.files.location import Location
from sphpipe.formats.text import Text
from sphpipe.models.model import Model


@dataclass(frozen=True)
class ModelFile:
    """A file to read. A convention that the user did not state is None."""

    text: Text
    location: Location
    normalization: str | None
    csphase: bool | None
    kind: str | None = None
    radius: float | None = None

    def model(self, c: FloatArray, s: FloatArray, **attributes: Any) -> Model:
        """A `Model` of these arrays, without a copy. Errors name the file."""
        try:
            return Model._adopt(c, s, _source=self.location.name, **attributes)
        except InputError as error:
            raise InputError(f"{self.text.place}: {error}") from None
