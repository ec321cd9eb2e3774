import hashlib
import subprocess
import sys
import threading
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from harness.traces import movielens, open_trace


def test_the_bundled_table_is_the_2016_edition_in_time_order():
    trace = open_trace("movielens")
    chunk = trace.whole()
    assert (trace.info.requests, trace.info.objects) == (100_004, 9_066)
    assert (chunk.time[1:] >= chunk.time[:-1]).all()
    assert set(chunk.importance) == {stars / 10 for stars in range(1, 11)}
    assert "Harper" in (movielens.TABLE.parent / "NOTICE.txt").read_text()


def test_opening_it_again_imports_nothing_heavy():
    open_trace("movielens")
    code = "import sys, harness.traces as t; t.open_trace('movielens').whole(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"polars", "pandas", "scipy", "numba", "matplotlib", "pooch"} & set(loaded)


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A stand-in for GroupLens's site on this machine, with a tiny ml-1m.zip. Gives its MD5."""
    with zipfile.ZipFile(tmp_path / "ml-1m.zip", "w") as archive:
        archive.writestr("ml-1m/movies.dat", "10::A film::Drama\n")
        archive.writestr("ml-1m/ratings.dat", "1::10::5::978300760\n2::10::3::978300700\n")
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(movielens, "SITE", f"http://127.0.0.1:{server.server_port}")
    yield hashlib.md5((tmp_path / "ml-1m.zip").read_bytes()).hexdigest()
    server.shutdown()
    server.server_close()


def test_an_edition_is_downloaded_and_gets_the_movielens_defaults(site, monkeypatch):
    monkeypatch.setitem(movielens.MD5, "1m", site)
    trace = open_trace("movielens:edition=1m")
    assert trace.whole().importance.tolist() == [0.6, 1]
    assert trace.info.defaults["rules"] == "edge"


@pytest.mark.parametrize(("edition", "cause"), [("1m", "checksum"), ("10m", "HTTP 404")])
def test_a_failed_download_says_which_file_to_get_and_how_to_pass_it(
    site, refusal, store, edition, cause
):
    message = refusal(f"movielens:edition={edition}")
    assert cause in message
    assert f"--trace ml-{edition}.zip" in message
    assert not list(store.rglob("*.zip"))
