import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pandas as pd
import pytest

from glmmnet import InputError
from glmmnet.datasets import public
from glmmnet.datasets.download import Source, fetch, load_table

CONTENT = b"claims\n0\n2\n"


@pytest.fixture
def source(tmp_path, monkeypatch):
    """A file on a local server, with an empty cache and no data folder."""
    (tmp_path / "served").mkdir()
    (tmp_path / "served" / "claims.csv").write_bytes(CONTENT)
    monkeypatch.setenv("GLMMNET_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("GLMMNET_DATA_DIR", raising=False)
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "served")) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield Source("claims.csv", f"http://127.0.0.1:{server.server_port}", hashlib.sha256(CONTENT).hexdigest())
        server.shutdown()


def test_a_file_is_downloaded_and_converted_once(source, tmp_path):
    assert load_table(source, pd.read_csv)["claims"].tolist() == [0, 2]
    (tmp_path / "served" / "claims.csv").unlink()
    assert load_table(source, lambda path: pytest.fail("converted again"))["claims"].tolist() == [0, 2]


def test_a_download_with_another_hash_is_refused_and_not_kept(source, tmp_path):
    with pytest.raises(InputError, match="hash is not the pinned one"):
        fetch(source._replace(sha256="0" * 64))
    assert not list((tmp_path / "cache").iterdir())


def test_a_failed_download_says_what_to_do(source):
    with pytest.raises(InputError, match="set GLMMNET_DATA_DIR"):
        fetch(source._replace(name="absent.csv"))


def test_the_data_folder_comes_first_and_is_checked_too(source, tmp_path, monkeypatch):
    monkeypatch.setenv("GLMMNET_DATA_DIR", str(tmp_path))
    (tmp_path / "claims.csv").write_bytes(CONTENT)
    assert fetch(source) == tmp_path / "claims.csv"
    (tmp_path / "claims.csv").write_bytes(b"other")
    with pytest.raises(InputError, match="its hash differs"):
        fetch(source)


def test_the_pinned_hashes_are_those_of_the_published_files(public_data):
    assert {fetch(source).parent for source in public.SOURCES.values()} == {public_data}


@pytest.mark.parametrize(
    ("load", "rows"),
    [
        (public.bemtpl97, 163_212),
        (public.fremotor_panel, 366_354),
        (public.fremtpl, 413_169),
        (public.fremtpl_severity, 15_390),
        (public.lgpif_inland_marine, 5 * 1_048),
        (public.lgpif_loss, 5_677),
    ],
)
def test_public_sets_have_their_published_sizes(public_data, load, rows):
    data = load()
    assert len(data.table) == rows
    assert 0.1 < data.test.mean() < 0.25
