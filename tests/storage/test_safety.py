"""What opening and writing a file must not do."""

import os
import pickle
import zipfile

import numpy as np
import pytest

import mvarray as mv

from ..backends import close
from ..data import A


class MakesAFolder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_loading_runs_no_pickle(tmp_path):
    path, marker = tmp_path / "fit.npz", tmp_path / "ran"
    mv.save(mv.pca(A), path)
    with np.load(path) as archive:
        members = dict(archive)
    np.savez(path, **members | {"mean": np.array([MakesAFolder(str(marker))])})
    with zipfile.ZipFile(path) as archive:
        assert pickle.PROTO in archive.read("mean.npy")
    with pytest.raises(ValueError, match="damaged"):
        mv.load(path)
    assert not marker.exists()


def test_saving_through_a_link_keeps_the_link(tmp_path):
    target, link = tmp_path / "fit.npz", tmp_path / "latest.npz"
    target.write_bytes(b"old")
    link.symlink_to(target)
    mv.save(mv.pca(A), link)
    assert link.is_symlink()
    close(mv.load(target).mean, np.zeros(3))
