"""Another package's export format, which is handed each fire's product as a Dataset."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from pydantic import BaseModel

from burnsev import plugins
from burnsev.annual.run import read_seasons
from burnsev.core.validating import model_with, validated
from burnsev.errors import BurnsevError, reason
from burnsev.exports.geotiffs import Exported
from burnsev.io import temporary
from burnsev.io.storage import Store
from burnsev.pipeline.stored import open_stored
from burnsev.products.slot import Slot


class _NoSettings(BaseModel, frozen=True, extra="forbid"):
    pass


class OutsideFormat:
    """A plug-in's format, whose files go into COLLECTION/ITEM so that no two products can clash."""

    def __init__(self, name: str, given: plugins.ExportFormat) -> None:
        self._name, self._write, self._settings = name, given.write, model_with(_NoSettings, given.settings)

    def export(
        self,
        root: Store,
        out: Store,
        years: Collection[int] | None,
        only: Sequence[str],
        values: Mapping[str, Any],
    ) -> Iterator[Exported | BurnsevError]:
        """Hand each fire's product that matches to the plug-in, and yield its files or its error."""
        settings, archive = dict(validated(self._settings, values)), read_seasons(root, years, only)
        yield from archive.errors
        for slot in (Slot(root, s.collection, fire.id) for s in archive.seasons for fire in s.mapped):
            try:
                with temporary.folder() as folder, (done := Exported()).together():
                    self._write(open_stored(slot.required()), folder, **settings)
                    for file in sorted(path for path in folder.rglob("*") if path.is_file()):
                        done.copy(
                            out, f"{slot.collection}/{slot.item}/{file.relative_to(folder).as_posix()}", file
                        )
                yield done
            except BurnsevError as error:
                yield error
            except Exception as error:  # Whatever another package's code raises.
                cause = f"The format {self._name} failed on {slot.item}: {reason(error)}"
                yield BurnsevError(cause, "Report it to that package's makers.")
