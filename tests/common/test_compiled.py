from pathlib import Path

from popray.common import compiled


def test_a_kernel_is_cached_under_every_file_that_it_can_reach(tmp_path, monkeypatch):
    files = {
        "kernel.py": "from popray.package import name\nfrom popray.other import (\n    a,\n    module,\n)\n",
        "package/__init__.py": "from popray.package.home import name\n",
        "package/home.py": "",
        "other/__init__.py": "",
        "other/module.py": "",
        "other/unused.py": "",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(compiled, "_PACKAGE", tmp_path)
    found = {path.relative_to(tmp_path) for path in compiled.source_files("popray.kernel")}
    assert found == set(map(Path, files)) - {Path("other/unused.py")}
