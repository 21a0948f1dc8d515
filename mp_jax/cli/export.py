"""Write a model as one file that plain JAX can run, for any batch size."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a run folder, a bundled model or a baseline")
    parser.add_argument("--out", required=True, metavar="FILE")
    parser.add_argument("--platforms", default="cpu,cuda,tpu", help="default: %(default)s")
    parser.add_argument("--samples", type=int, metavar="K", help="futures for each history (default: the model's)")


def run(args: argparse.Namespace) -> None:
    from mp_jax.inference.exporting import export

    platforms = [name.strip().lower() for name in args.platforms.split(",") if name.strip()]
    exported = export(args.model, args.out, platforms=platforms, samples=args.samples)
    print(f"Wrote {args.out} for {', '.join(exported.platforms)}. Load it with jax.export.deserialize.")
    print(f"call(history: {exported.in_avals[0]}, seed: int32) -> futures: {exported.out_avals[0]}")
