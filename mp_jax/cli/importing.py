"""Turn the authors' released weights into a run folder."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kind", metavar="KIND", help="stars, iestgcn or diverse_sampling")
    parser.add_argument("files", nargs="+", metavar="FILE", help="the authors' checkpoints, in any order")
    parser.add_argument("--out", required=True, metavar="RUN", help="a new folder")


def run(args: argparse.Namespace) -> None:
    from mp_jax.runs.importing import import_weights
    from mp_jax.runs.run import Run

    import_weights(args.kind, args.files, args.out)
    print(f"Imported {args.kind} for the protocol {Run.open(args.out).config.data.protocol} into {args.out}")
