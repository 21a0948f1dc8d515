"""What `predict` costs beyond importing its dependencies, with a warm compile cache.

python -m benchmarks.startup walk.bvh [MODEL]
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

_IMPORTS = "import jax, flax.linen, orbax.checkpoint, scipy.spatial.transform"
_ROUNDS = 5


def _seconds(*command: str | Path) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def main(recording: str, model: str = "general") -> None:
    with tempfile.TemporaryDirectory() as folder:
        predict = (
            Path(sys.executable).with_name("mp-jax"),
            "predict",
            recording,
            f"--model={model}",
            "--out",
            Path(folder, "out.html"),
        )
        _seconds(*predict)
        rounds = [(_seconds(sys.executable, "-c", _IMPORTS), _seconds(*predict)) for _ in range(_ROUNDS)]
    imports, whole = (statistics.median(times) for times in zip(*rounds, strict=True))
    extras = [second - first for first, second in rounds]
    print(
        f"imports {imports:.2f} s, predict {whole:.2f} s: "
        f"{statistics.median(extras):.2f} s more ({min(extras):.2f} to {max(extras):.2f})"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
