"""Flags that several commands share."""

import argparse


def add_data_dir(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data-dir",
        metavar="DIR",
        help="folder or URL of prepared data (default: $MP_JAX_DATA_DIR or ~/mp-jax-data)",
    )
