"""Train a config, or resume its run.

Any field of the config can be set with --config.FIELD=VALUE, such as --config.train.steps=500.
"""

import argparse

from mp_jax.cli.common import add_data_dir, config_overrides


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", metavar="NAME|FILE", help="see `mp-jax list` (default: the run's own, or that of train.init)"
    )
    parser.add_argument("--workdir", required=True, metavar="RUN", help="folder or URL of the run")
    add_data_dir(parser)
    parser.set_defaults(overrides=[])


def run(args: argparse.Namespace) -> None:
    overrides = config_overrides(args.overrides)
    from mp_jax.training.loop import train

    train(args.config, args.workdir, args.data_dir, overrides)
