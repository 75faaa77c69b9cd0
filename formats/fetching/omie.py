"""OMIE's daily files, and its bids, which come in an archive for each month once 90 days have passed.

The OMIEData library has neither the bids nor the capacities.
"""

import gzip
import io
import os
import zipfile
from datetime import date
from functools import partial
from pathlib import Path

from formats.fetching.downloads import Files, Item, Patient, keep
from formats.parsing.content import members
from formats.publishers import omie

ADDRESS, VARIABLE = "https://www.omie.es/es/file-download", "COUPLING_OMIE_URL"
DAILY, MONTHLY, VERSIONS, PAUSE_S = ("marginalpdbc", "capacidad_inter_pbc", "curva_pbc"), ("cab", "det"), 3, 0.2


class Omie:
    def __init__(self, out: Path) -> None:
        self._session, self._archives, self._absent = Patient(PAUSE_S), out / ".archives", set[str]()

    def items(self, day: date) -> list[Item]:
        return [
            *(Item(f"{kind}_{day:%Y%m%d}.1", partial(self._daily, kind, day)) for kind in DAILY),
            Item(f"DET_{day:%Y%m%d}.1.gz", partial(self._bids, day)),
        ]

    def _get(self, kind: str, name: str) -> bytes:
        """A file that is not there comes as a 404, as nothing, or as a web page."""
        answer = self._session.get(os.environ.get(VARIABLE, ADDRESS), params={"parents[0]": kind, "filename": name})
        if answer.status_code != 404:
            answer.raise_for_status()
        return answer.content if answer.ok else b""

    def _daily(self, kind: str, day: date) -> Files:
        """A corrected file has the next version's number in place of the first."""
        versions = (self._get(kind, f"{kind}_{day:%Y%m%d}.{version}") for version in range(1, VERSIONS + 1))
        content = next((content for content in versions if omie.kind(content)), None)
        return {f"{kind}_{day:%Y%m%d}.1": content} if content else {}

    def _bids(self, day: date) -> Files:
        files = {}
        for kind in MONTHLY:
            path = self._archives / f"{kind}_{day:%Y%m}.zip"
            if not path.exists() and path.name not in self._absent:
                if zipfile.is_zipfile(io.BytesIO(content := self._get(kind, path.name))):
                    keep(path, content)
                self._absent.add(path.name)
            own = sorted(each for each in members(path) if f"_{day:%Y%m%d}." in each[0]) if path.exists() else []
            if not own:
                return {}
            files[f"{kind.upper()}_{day:%Y%m%d}.1.gz"] = gzip.compress(own[-1][1], mtime=0)
        return files
