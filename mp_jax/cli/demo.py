"""Train the Anchor MLP on a synthetic figure, score it beside zero velocity, and draw a forecast."""

import argparse

_CONFIG = "anchor_mlp_synthetic"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", default="mp-jax-demo", metavar="DIR", help="default: %(default)s")
    parser.add_argument("--steps", type=int, metavar="N", help="training steps, if not the config's")


def run(args: argparse.Namespace) -> None:
    import os

    import mp_jax
    from mp_jax import files
    from mp_jax.data.records import open_records
    from mp_jax.evaluation.report import print_reports

    data, workdir = os.path.join(args.out, "data"), os.path.join(args.out, "run")
    records = open_records("synthetic", data)
    print(f"Synthetic data: {records.summary()}")
    if not mp_jax.train(_CONFIG, workdir, data, {} if args.steps is None else {"train.steps": args.steps}):
        return
    print_reports(mp_jax.evaluate([workdir, "zero_velocity"], data_dir=data))

    clip = next(clip for clip in records.clips("test") if clip.action == "turn")
    motion = mp_jax.Motion(clip.positions, records.skeleton, records.fps)
    forecast = mp_jax.load(workdir).forecast(motion, samples=5, at=1.5)
    for name in ("synthetic.png", "synthetic.html"):
        forecast.save(path := files.resolve(os.path.join(args.out, name)))
        print(f"Wrote {path}")
