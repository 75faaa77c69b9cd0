"""Results that show, plot and write themselves."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from coupling.sessions import Place
from formats.result_folder import write_result
from market.session import Header
from market.tables import results, trading

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class _Shown:
    header: Header

    def _own(self) -> results.Result | trading.Trading:
        assert isinstance(self, results.Result | trading.Trading)
        return self

    def write(self, folder: Place) -> Path:
        """Write the tables as CSV files, and `summary.json`, as the command does."""
        write_result(Path(folder), self.header, self._own())
        return Path(folder)

    def plot(self) -> "Figure":
        """Each zone's price over the day, as a Plotly figure."""
        from plotly.graph_objects import Figure

        from reports.day import price_figure

        return Figure(price_figure(self.header, self._own()))

    def __repr__(self) -> str:
        from reports.overview import in_a_line, title

        return f"<{title(self.header)}: {in_a_line(self._own())}>"

    def _repr_html_(self) -> str:
        from reports.notebook import result_html

        return result_html(self.header, self._own())


@dataclass(frozen=True, repr=False)
class Result(_Shown, results.Result):
    """An auction's outcome: its `summary`, and tables such as `result["prices"]` as polars frames."""

    header: Header


@dataclass(frozen=True, repr=False)
class Trading(_Shown, trading.Trading):
    """A continuous session's outcome: its `summary`, and tables such as `result["trades"]` as polars frames."""

    header: Header
