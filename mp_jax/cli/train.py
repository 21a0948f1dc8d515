"""Train a config, or resume its run.

Any field of the config can be set with --config.FIELD=VALUE, such as --config.train.steps=500.
"""

import argparse

from mp_jax.cli.common import add_data_dir
from mp_jax.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", metavar="NAME|FILE", help="see `mp-jax list` (default: the run's own, or that of train.init)"
    )
    parser.add_argument("--workdir", required=True, metavar="RUN", help="folder or URL of the run")
    add_data_dir(parser)
    parser.set_defaults(overrides=[])


def _overrides(words: list[str]) -> dict[str, str]:
    overrides, pending = {}, iter(words)
    for word in pending:
        field, equals, value = word.removeprefix("--config.").partition("=")
        given = value if equals else next(pending, None)
        if not word.startswith("--config.") or given is None:
            raise InputError(f"Cannot understand {word!r}. Write an override as --config.FIELD=VALUE.")
        overrides[field] = given
    return overrides


def run(args: argparse.Namespace) -> None:
    overrides = _overrides(args.overrides)
    from mp_jax.training.loop import train

    train(args.config, args.workdir, args.data_dir, overrides)
