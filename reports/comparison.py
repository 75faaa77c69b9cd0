"""The report of a comparison."""

import polars as pl

from market.comparison import UNITS, Comparison
from reports.charts import over_the_day
from reports.overview import title
from reports.pages import Chart, Page, Part, Section, grid
from reports.site.changes import overview, signed_sections


def comparison_report(comparison: Comparison, other: str) -> Page:
    """`other` is what to call the other side."""
    header, summary, sections = comparison.header, comparison.summary("subject"), []
    for (name,), rows in comparison.rows.group_by("quantity", maintain_order=True):
        figures = {"The differences": over_the_day(header, rows.with_columns(value="difference"), UNITS[name])}
        for (subject,), own in rows.group_by("subject", maintain_order=True):
            sides = (
                own.drop("subject")
                .rename({"result": "Result", "other": other})
                .unpivot(["Result", other], index="period", variable_name="subject")
            )
            figures[f"Both, for {subject}"] = over_the_day(header, sides, UNITS[name])
        table = grid(summary.filter(pl.col("quantity") == name).drop("quantity"))
        sections.append(Section(name.replace("_", " ").capitalize(), [Chart("Show", figures), table]))
    told: list[Part] = [
        *comparison.in_words(),
        "A difference is the result less the other. Equal is to the cent, or to 0.1 MW.",
    ]
    told += [f"Not in the result: {', '.join(comparison.unmatched)}."] if comparison.unmatched else []
    changes = dict(comparison.changes)
    told += overview(changes) if changes else []
    tables = {"summary": summary, "values": comparison.rows} | {
        f"{name}_changes": rows for name, rows in changes.items()
    }
    return Page(
        f"Comparison, {title(header)}",
        f"The result against: {other.lower()}.",
        header.demo,
        [Section("Overall", told), *(signed_sections(changes) if changes else []), *sections],
        tables,
    )
