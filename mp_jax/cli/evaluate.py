"""Score models and baselines on a protocol, or on your own recordings."""

import argparse
import json

from mp_jax.cli.common import add_data_dir
from mp_jax.cli.reading_flags import add_reading_flags, reading_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("models", nargs="+", metavar="MODEL", help="a run folder, a bundled model or a baseline")
    add("--protocol", metavar="NAME", help="a protocol or a prepared folder (default: the models' own)")
    add_data_dir(parser)
    add("--json", metavar="FILE", help="also write every figure here")
    add("--split", choices=("test", "validation"), default="test")
    add("--samples", type=int, metavar="K", help="futures for each window (default: the protocol's)")
    add("--seed", type=int, default=0, metavar="N")
    add("--batch-size", type=int, metavar="N", help="windows at a time; changes no result")
    add(
        "--all-windows",
        action="store_true",
        help="keep windows with no neighbour, and Human3.6M's beyond the 256",
    )
    add("--classifier", action="append", default=[], metavar="RUN", help="adds FID or top-k; may be repeated")
    add("--checkpoint", choices=("best", "latest"), default="best")
    add("--per-action", action="store_true", help="show MPJPE for each action")
    add = parser.add_argument_group("a backtest, in place of a protocol").add_argument
    add("--on", nargs="+", action="extend", metavar="FILE|FOLDER", help="your own recordings; they need no `prepare`")
    add("--horizon", type=float, metavar="SECONDS", help="up to 10 (default: the models' own)")
    add("--noise", type=float, default=0.0, metavar="METRES", help="add Gaussian noise to each history, at 30 Hz")
    add("--windows", type=int, metavar="N", help="the most from one recording (default: 20)")
    add_reading_flags(parser)


def run(args: argparse.Namespace) -> None:
    from mp_jax import files
    from mp_jax.evaluation.backtest_report import print_backtest
    from mp_jax.evaluation.evaluate import evaluate
    from mp_jax.evaluation.report import print_reports
    from mp_jax.training.hosts import is_primary

    reports = evaluate(
        args.models,
        args.protocol,
        args.data_dir,
        split=args.split,
        samples=args.samples,
        seed=args.seed,
        batch_size=args.batch_size,
        all_windows=args.all_windows,
        classifiers=args.classifier,
        checkpoint=args.checkpoint,
        on=args.on,
        horizon=args.horizon,
        noise=args.noise,
        windows=args.windows,
        **reading_options(args),
    )
    if is_primary():
        if args.on:
            print_backtest(reports)
        else:
            print_reports(reports, per_action=args.per_action)
        if args.json:
            files.write_whole(files.resolve(args.json), json.dumps(reports, indent=1) + "\n")
