import os
import shutil
import sys

import fsspec
import pytest
import tiny
import toy_method
from etils import epath

import mp_jax
from mp_jax.runs.run import Run

# These are read when gcsfs is imported. Its default class would ask Google for a bucket's kind, over gRPC.
os.environ.update(NO_GCE_CHECK="true", GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT="false")


@pytest.fixture
def bucket(monkeypatch):
    """An empty bucket, to which every gs:// URL of this process and its children leads."""
    from bucket import Bucket
    from gcsfs.extended_gcsfs import BucketType, ExtendedGcsFileSystem

    async def flat(*_):
        return BucketType.NON_HIERARCHICAL

    # Here gcsfs has its default class, less the one question that the emulator cannot answer.
    monkeypatch.setattr(ExtendedGcsFileSystem, "_get_bucket_type", flat)
    monkeypatch.setitem(sys.modules["fsspec.registry"]._registry, "gcs", ExtendedGcsFileSystem)
    forget = type(epath.backend.fsspec_backend)._get_filesystem.cache_clear
    with Bucket() as bucket:
        for name, value in bucket.environment.items():
            monkeypatch.setenv(name, value)
        monkeypatch.setitem(fsspec.config.conf, "gcs", bucket.options)
        forget()
        yield bucket
        forget()


@pytest.fixture(scope="session")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    mp_jax.train(tiny.config("toy", **toy_method.LONGER), folder)
    return Run.open(folder)


@pytest.fixture
def unfinished(whole, tmp_path):
    """A copy with its last two checkpoints, at steps 30 and 40."""
    shutil.copytree(whole.folder, tmp_path / "run")
    (tmp_path / "run" / "FINISHED").unlink()
    return Run.open(tmp_path / "run")
