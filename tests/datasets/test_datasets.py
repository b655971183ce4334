import functools
import hashlib
import http.server
import os
import threading
import time

import numpy as np
import pandas as pd
import pytest

import bayes_oc as boc
from bayes_oc.io import downloads

CONTENT = b"psi,ecs\n0.1,2.0\n"


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A loopback server as the only address, and an empty cache."""
    (served := tmp_path / "served").mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=served)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        entry = hashlib.sha256(CONTENT).hexdigest(), f"http://127.0.0.1:{running.server_port}/a.csv"
        monkeypatch.setattr(downloads, "_addresses", lambda: {"cox2018/a.csv": entry})
        monkeypatch.setattr("pooch.os_cache", lambda _: tmp_path / "cache")
        monkeypatch.delenv("BAYES_OC_DATA")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield served / "a.csv"
        running.shutdown()


def test_a_file_is_downloaded_once_and_again_if_damaged(server, tmp_path):
    server.write_bytes(CONTENT)
    (path,) = boc.datasets.download("cox2018")
    assert (path, path.read_bytes()) == (tmp_path / "cache/cox2018/a.csv", CONTENT)
    path.write_bytes(b"damaged")
    assert downloads.fetch("cox2018/a.csv").read_bytes() == CONTENT
    server.unlink()
    assert downloads.fetch("cox2018/a.csv") == path


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "could not be downloaded"), (b"other", "wrong checksum")]
)
def test_a_failed_download_says_which_file_from_where_and_what_to_do(
    server, tmp_path, content, cause
):
    if content:
        server.write_bytes(content)
    with pytest.raises(
        boc.DownloadError, match=rf"(?s)cox2018/a.csv .*{cause}.*by hand.*http://127.*save it as"
    ):
        boc.datasets.download("cox2018")
    assert not list((tmp_path / "cache").rglob("*.csv"))


def test_a_second_address_is_tried_under_the_same_checksum(server, monkeypatch):
    checksum, address = downloads._addresses()["cox2018/a.csv"]
    root = address.removesuffix("a.csv")
    monkeypatch.setattr(downloads, "_GITHUB", f"{root}first/")
    monkeypatch.setattr(downloads, "_MIRROR", f"{root}second/")
    entry = checksum, f"{root}first/owner/project/commit/a.csv"
    monkeypatch.setattr(downloads, "_addresses", lambda: {"cox2018/a.csv": entry})
    (mirrored := server.parent / "second/owner/project@commit/a.csv").parent.mkdir(parents=True)
    mirrored.write_bytes(b"other")
    with pytest.raises(boc.DownloadError, match=r"(?s)404.*second address.*checksum.*or http"):
        downloads.fetch("cox2018/a.csv")
    mirrored.write_bytes(CONTENT)
    assert downloads.fetch("cox2018/a.csv").read_bytes() == CONTENT


def test_every_file_has_two_addresses():
    assert {len(downloads.addresses_of(name)) for name in downloads._addresses()} == {2}


def test_nothing_is_downloaded_into_bayes_oc_data(server, tmp_path, monkeypatch):
    server.write_bytes(CONTENT)
    monkeypatch.setenv("BAYES_OC_DATA", str(tmp_path / "given"))
    with pytest.raises(boc.DownloadError, match="missing in BAYES_OC_DATA"):
        boc.datasets.download("cox2018")
    assert not (tmp_path / "given").exists()


def test_every_address_belongs_to_a_data_set_and_has_its_checksum(real_data):
    fetched = {path for name in downloads.SOURCES for path in boc.datasets.download(name)}
    assert fetched == {real_data / name for name in downloads._addresses()}


def test_cmip5_selection(real_data):
    assert boc.datasets.cmip5("RCP8.5", "all").sizes == {
        "model": 25,
        "year": 251,
        "abrupt_year": 150,
    }
    assert boc.datasets.cmip5(models=["BCC-CSM1.1", "canesm2"])["model"].values.tolist() == [
        "bcc-csm1-1",
        "CanESM2",
    ]
    with pytest.raises(boc.InputError, match="Did you mean 'CanESM2'"):
        boc.datasets.cmip5(models=["CanESM3"])


def test_cmip6_handles_the_traps_of_its_files(real_data):
    ensemble = boc.datasets.cmip6("ssp245", "all")
    assert ensemble.sizes == {"model": 40, "year": 251, "abrupt_year": 150}
    for model in ensemble["model"].values:
        past, future, abrupt = (
            pd.read_csv(next(real_data.glob(f"fredriksen-cmip6/{model}_{name}_*")), index_col=0)
            for name in ("historical", "ssp245", "abrupt-4xCO2")
        )
        joined, own = (
            pd.concat([past.loc[:2014], future]).reindex(range(1850, 2101)),
            ensemble.sel(model=model),
        )
        np.testing.assert_allclose(
            own["flux"], joined["rsdt"] - joined["rsut"] - joined["rlut"], atol=1e-12
        )
        np.testing.assert_allclose(own["abrupt_temperature"], abrupt["tas"][:150])
    erf = pd.read_csv(real_data / "ar6-erf/ERF_ssp245_1750-2500.csv", index_col=0).loc[1850:2100]
    other = erf["total"] - erf["volcanic"]
    np.testing.assert_allclose(ensemble["doublings"], (other - other[1850]) / 3.93, atol=1e-12)
    np.testing.assert_allclose(-ensemble["aerosol_depth"], erf["volcanic"] / 20)


def test_the_default_cmip6_models_stand_for_every_family_in_every_scenario(real_data):
    families = boc.datasets.cmip6_families()
    low, high = (
        boc.datasets.cmip6(scenario)["model"].values.tolist() for scenario in ("ssp126", "ssp370")
    )
    assert low == high
    assert len(low) == 16
    assert {families[model] for model in low} == set(families.values())
    # Families cross the borders of centres, and of generations.
    assert families["MPI-ESM1-2-LR"] == families["CNRM-CM6-1"] == "ECMWF"
    assert (
        families["BCC-CSM2-MR"] == boc.datasets.cmip5()["family"].sel(model="bcc-csm1-1") == "CCM"
    )
    with pytest.raises(boc.InputError, match=r"CIESM \(no ssp370 run\)"):
        boc.datasets.cmip6("ssp370", ["CIESM", "CanESM5"])


def test_a_busy_server_is_asked_again_when_it_says_and_the_umask_holds(server, monkeypatch):
    server.write_bytes(CONTENT)
    answer, times = http.server.SimpleHTTPRequestHandler.do_GET, []

    def busy(handler):
        times.append(time.monotonic())
        if len(times) == 3:
            return answer(handler)
        handler.send_response(429)
        handler.send_header("Retry-After", "1" if len(times) == 1 else "0")
        return handler.end_headers()

    monkeypatch.setattr(http.server.SimpleHTTPRequestHandler, "do_GET", busy)
    monkeypatch.setattr(downloads, "_FIRST_PAUSE", 0)
    before = os.umask(0o027)
    try:
        (path,) = boc.datasets.download("cox2018")
    finally:
        os.umask(before)
    assert (path.stat().st_mode & 0o777, times[1] - times[0] >= 1) == (0o640, True)
    path.unlink()
    with pytest.raises(boc.DownloadError, match="HTTP status 429 Too Many Requests"):
        boc.datasets.download("cox2018")


def test_files_are_fetched_several_at_a_time(server, monkeypatch):
    server.write_bytes(CONTENT)
    answer, together = http.server.SimpleHTTPRequestHandler.do_GET, threading.Barrier(3, timeout=30)
    entry = downloads._addresses()["cox2018/a.csv"]
    monkeypatch.setattr(downloads, "_addresses", lambda: {f"cox2018/{i}": entry for i in range(3)})
    monkeypatch.setattr(
        http.server.SimpleHTTPRequestHandler, "do_GET", lambda x: (together.wait(), answer(x))
    )
    assert [path.read_bytes() for path in boc.datasets.download("cox2018")] == [CONTENT] * 3


def test_the_duplicate_is_left_out_of_the_constraint_too(real_data):
    with pytest.warns(boc.DataWarning, match="one series"):
        assert boc.datasets.cropper2023().n_models == 16


@pytest.mark.parametrize("fault", ["cut short", "damaged", "redirect to a busy server"])
def test_a_passing_fault_is_retried_and_leaves_no_part(server, monkeypatch, tmp_path, fault):
    server.write_bytes(CONTENT)
    answer, asked = http.server.SimpleHTTPRequestHandler.do_GET, []

    def faulty(handler):
        asked.append(handler.path)
        if fault.startswith("redirect") and len(asked) < 3:
            handler.send_response(503 if asked[1:] else 302)
            handler.send_header("Location", "/./a.csv?moved")
            return handler.end_headers()
        if len(asked) > 1:
            return answer(handler)
        handler.send_response(200)
        handler.send_header("Content-Length", str(len(CONTENT) if fault == "cut short" else 4))
        handler.end_headers()
        return handler.wfile.write(CONTENT[:4])

    monkeypatch.setattr(http.server.SimpleHTTPRequestHandler, "do_GET", faulty)
    monkeypatch.setattr(downloads, "_FIRST_PAUSE", 0)
    (path,) = boc.datasets.download("cox2018")
    assert (path.read_bytes(), list(path.parent.iterdir())) == (CONTENT, [path])
    assert len(asked) == (3 if fault.startswith("redirect") else 2)


def test_a_lasting_fault_keeps_nothing_and_a_missing_file_is_asked_for_once(server, monkeypatch):
    asked = []

    def faulty(handler):
        asked.append(handler.path)
        handler.send_response(404 if len(asked) == 1 else 200)
        handler.send_header("Content-Length", "99")
        handler.end_headers()

    monkeypatch.setattr(http.server.SimpleHTTPRequestHandler, "do_GET", faulty)
    monkeypatch.setattr(downloads, "_RESTARTS", 1)
    for cause, count in (("HTTP status 404", 1), ("broke off each time", 3)):
        with pytest.raises(boc.DownloadError, match=cause):
            boc.datasets.download("cox2018")
        assert (len(asked), list((downloads.folder() / "cox2018").iterdir())) == (count, [])
