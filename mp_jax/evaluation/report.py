"""Evaluation reports as tables."""

from collections.abc import Iterable, Iterator
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mp_jax.formats.text import printable

Report = dict[str, Any]
_GROUPS = (
    {"apd": "APD", "ade": "ADE", "fde": "FDE", "mmade": "MMADE", "mmfde": "MMFDE"},
    {
        "ade_median": "ADE-m",
        "fde_median": "FDE-m",
        "ade_likeliest": "ADE of likeliest",
        "apde": "APDE",
        "cmd": "CMD",
        "limb_stretch": "stretch %",
        "limb_jitter": "jitter %",
    },
    {
        "fid": "FID",
        "acc": "ACC",
        **{f"{kind}_top{k}": f"{kind.upper()} top-{k}" for kind in ("moac", "fac") for k in (1, 2, 3, 5)},
    },
)


def table(title: str, header: Iterable[str], rows: Iterable[Iterable[str]], *, numbers: bool = True) -> Table:
    """Cells are plain text, so that no name is read as markup."""
    result = Table(title=Text(title, "bold"), title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    result.min_width = len(title)
    for index, name in enumerate(header):
        result.add_column(Text(name), justify="right" if numbers and index else "left", no_wrap=True)
    for row in rows:
        result.add_row(*(Text(printable(cell)) for cell in row))
    return result


def plain_console() -> Console:
    return Console(width=200, highlight=False, markup=False, emoji=False)


def _mpjpe_rows(reports: list[Report], per_action: bool) -> Iterator[list[str]]:
    digits = 1 if reports[0]["unit"] == "mm" else 3
    for report in reports:
        metrics = report["metrics"]
        rows = {"": metrics["mpjpe"]}
        if "mpjpe_best" in metrics:
            rows = {", likeliest": metrics["mpjpe"]} if metrics["mpjpe"] != metrics["mpjpe_mean"] else {}
            rows |= {
                ", average": metrics["mpjpe_mean"],
                f", best of {report['samples']}": metrics["mpjpe_best"],
            }
        if per_action:
            rows |= {f": {action}": own["mpjpe"] for action, own in report["per_action"].items()}
        for suffix, values in rows.items():
            yield [report["model"] + suffix, *(f"{value:.{digits}f}" for value in values.values())]


def _notes(first: Report) -> Iterator[str]:
    if first["synthetic"]:
        yield "The data is synthetic: these figures say nothing about real motion."
    if not first["complete"]:
        yield "The data set is partial, so these figures do not compare with published ones."
    if first["windows_left_out"]:
        yield f"{first['windows_left_out']} windows with no neighbour are left out; --all-windows keeps them."
    if any(float(label) != round(true) for label, true in first["true_ms"].items()):
        times = ", ".join(f"{true:.0f}" for true in first["true_ms"].values())
        yield f"The horizons carry the literature's labels. Their true times are {times} ms."
    if first["classifiers"]:
        yield "FID and the accuracies come from your own classifiers, and compare only under the same ones."


def print_reports(reports: list[Report], *, per_action: bool = False) -> None:
    first, console = reports[0], plain_console()
    path = ", root path included" if first["root_path"] else ""
    console.print(f"{first['protocol']}, {first['split']}: {first['windows']} windows, in {first['unit']}{path}\n")
    for group in _GROUPS:
        if shown := [key for key in group if any(key in report["metrics"] for report in reports)]:
            rows = (
                [
                    report["model"],
                    *(f"{report['metrics'][k]:.4f}" if k in report["metrics"] else "" for k in shown),
                ]
                for report in reports
            )
            console.print(table("", ["model", *(group[key] for key in shown)], rows))
    console.print(table("", ["MPJPE at ms", *first["true_ms"]], _mpjpe_rows(reports, per_action)))
    for note in _notes(first):
        console.print(note)
