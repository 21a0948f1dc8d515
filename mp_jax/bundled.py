"""The models that ship with the package. Each is a run folder in `models/`."""

from pathlib import Path

FOLDER = Path(__file__).with_name("models")


def bundled_names() -> list[str]:
    return sorted(description.parent.name for description in FOLDER.glob("*/run.json"))
