"""A report is passed around, so it holds no address of a radio or of a station."""

from __future__ import annotations

from dataclasses import replace

from experiments._output.setup import Setup
from experiments.result import FrameResult
from experiments.site import SiteResult
from radio.hardware.address import without_addresses


class Anonymiser:
    """Takes addresses out of all free text: notes, titles and the names of stations."""

    def __init__(self, setup: Setup) -> None:
        experiment, self._radio = setup.experiment, setup.experiment.radio
        self._names = {
            each.name: each.name if self.text(each.name) == each.name else f"station {number}"
            for number, each in enumerate(setup.stations, 1)
        }
        self.setup = replace(
            setup,
            experiment=replace(
                experiment,
                note=self.text(experiment.note),
                radio=replace(self._radio, address=None),
                stations=tuple(
                    replace(each, name=self._names.get(each.name, each.name))
                    for each in experiment.stations
                ),
            ),
            stations=tuple(replace(each, name=self._names[each.name]) for each in setup.stations),
        )

    def text(self, text: str) -> str:
        return without_addresses(text, self._radio)

    def result(self, result: FrameResult) -> FrameResult:
        renamed = {old: new for old, new in self._names.items() if old != new}
        notes = result.notes
        for old, new in renamed.items():
            notes = tuple(note.replace(old, new) for note in notes)
        result = replace(result, notes=tuple(map(self.text, notes)))
        if not (renamed and isinstance(result, SiteResult)):
            return result
        return replace(
            result,
            station=self._names.get(result.station, ""),
            stations=tuple(
                replace(each, station=replace(each.station, name=self._names[each.name]))
                for each in result.stations
            ),
            objects=tuple(
                replace(each, stations=tuple(renamed.get(name, name) for name in each.stations))
                for each in result.objects or ()
            ),
        )
