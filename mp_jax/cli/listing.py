"""List the configs, protocols, data sets and models."""

import argparse

from mp_jax.cli.common import add_data_dir


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_dir(parser)


def _section(title: str, rows: dict[str, str]) -> None:
    width = max(map(len, rows), default=0)
    print(title, *(f"  {name:{width}}  {text}".rstrip() for name, text in rows.items()), "", sep="\n")


def run(args: argparse.Namespace) -> None:
    from mp_jax import bundled
    from mp_jax.data import records
    from mp_jax.data.protocols import PROTOCOLS, WHOLE_PAST
    from mp_jax.runs.config_files import config_names

    _section("Configs", config_names())
    pasts = {name: "the whole past" if p.history == WHOLE_PAST else p.history for name, p in PROTOCOLS.items()}
    _section(
        "Protocols",
        {name: f"{p.dataset}: {pasts[name]} -> {p.horizon} frames at {p.fps:g} Hz" for name, p in PROTOCOLS.items()},
    )
    prepared = records.prepared_names(args.data_dir)
    _section(
        f"Data sets in {records.data_root(args.data_dir)}",
        {name: "prepared" * (name in prepared) for name in (*records.BUILDERS, *prepared)},
    )
    baselines = dict.fromkeys(("zero_velocity", "constant_velocity"), "baseline")
    baselines |= dict.fromkeys(("mean_pose", "oracle"), "baseline, for evaluate only")
    _section("Models", dict.fromkeys(bundled.bundled_names(), "bundled") | baselines)
