import errno
import fcntl

import pytest

import popray
from popray.common import compiled, precompiling
from popray.common.locks import lock_if_possible


def test_a_held_lock_keeps_another_out(tmp_path):
    with lock_if_possible(tmp_path / "lock"), pytest.raises(TimeoutError):
        lock_if_possible(tmp_path / "lock", timeout=0).__enter__()


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_compiling_and_experiments_work_on_a_file_system_without_locks(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "no locks here")

    monkeypatch.setattr(fcntl, "flock", refuse)
    study = popray.experiment({"one": {"servers": 3, "periods": 2}}, tmp_path / "study", seeds=[1], workers=1)
    assert (study.failed, study.missing) == (0, 0)

    def exercise():
        ran.append(compiled._compile_in_turn(str.upper, exercise, "signature"))

    ran = []
    for module in compiled, precompiling:
        monkeypatch.setattr(module, "cache_folder", lambda: tmp_path)
    precompiling.compile_once("popray.errors", [exercise], lambda: None)
    assert ran == ["SIGNATURE"]
