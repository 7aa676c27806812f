import multiprocessing
import os
import random
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import count

import numpy as np
import pytest

from piazzi.flows.store.database import NoStoreError, NotStoredError, StoreError
from piazzi.flows.store.locks import BusyError
from piazzi.flows.store.observations import observations_pack, stored_astrometry
from piazzi.flows.store.packs import FIT, OBSERVATIONS, Result, pack, sort_key
from piazzi.flows.store.pruning import Retention, prune_store
from piazzi.flows.store.reader import StoreReader
from piazzi.flows.store.writer import StoreWriter
from piazzi.pipeline.core.observations import Exclusion, Observations
from piazzi.pipeline.observations.merging import DUPLICATE, REPLACED

NOBODY = 65534
processes = multiprocessing.get_context("forkserver")
processes.set_forkserver_preload([__name__])


def columns_of(key):
    rng = np.random.default_rng(list(key.encode()))
    rows = rng.integers(1, 60)
    return {"x": rng.normal(size=rows), "station": np.full(rows, key), "used": np.arange(rows) > 2}


def save(run, keys, **document):
    """Results whose columns can be told from their fingerprints, which are name.edition."""
    names = {key.partition(".")[0]: key for key in keys}
    results = [
        Result(key, {"object": name, "outcome": "diverged", **document}, columns_of(key))
        for name, key in names.items()
    ]
    run.save(FIT, names, pack(FIT, results))


def assert_whole(folder):
    with StoreReader(folder) as store:
        assert store.database.value("PRAGMA integrity_check") == "ok"
        assert not store.database.rows("PRAGMA foreign_key_check")
        for run in store.runs():
            keys, columns = store.fingerprints(run.id, FIT), store.columns(run.id, FIT)
            assert len(keys) == run.objects
            for name, key in keys.items():
                for title, column in columns_of(key).items():
                    assert columns[name][title].tolist() == column.tolist()
        return store.runs()


def stored_rows(store):
    return store.database.value("SELECT sum(row_count) FROM parquet")


def test_stored_observations_keep_which_exclusions_are_radar(tmp_path):
    excluded = tuple(Exclusion("f", line, "1", "damaged", radar=line == 2) for line in (1, 2, 3))
    packed = observations_pack(Observations.of(1, designation="1"), [("key", 1, excluded)])
    with StoreWriter(tmp_path) as store, store.record("r", {}) as run:
        run.save(OBSERVATIONS, {"1": "key"}, packed)
        assert stored_astrometry(store, run.id, ["1"]).excluded == excluded
        record = store.document(run.id, OBSERVATIONS, "1")["excluded"][1]
    assert list(record) == ["file", "line", "designation", "reason"]


def test_harmless_exclusions_do_not_hide_a_damaged_record(tmp_path):
    reasons = [f"{DUPLICATE} a.psv, line 1", REPLACED, "the declination is damaged"]
    with StoreWriter(tmp_path) as store, store.record("r", {}) as run:
        run.exclude(Exclusion("b.psv", line, "1", reason) for line, reason in enumerate(reasons))
        assert [record.line for record in store.exclusions(run.id, limit=2)] == [2, 0]


def test_documents_and_columns_come_back_bit_for_bit(tmp_path):
    values = np.array([np.pi, 5e-324, -0.0, np.nan, 2451545.000000001])
    document = {"x": values, "name": "é\udcff", "pair": (1, np.int64(2))}
    files = np.array(["a\udcff"] * 5, dtype=object)
    results = [Result("a", document, {"x": values, "file": files}), Result("b", {}, None)]
    results.append(Result("c", {}, {"other": np.arange(3)}))
    with StoreWriter(tmp_path / "a folder?#%20") as store, store.record("r", {}) as run:
        run.save("own", {"1": "a", "2": "b", "3": "c"}, pack("own", results))
        found, columns = store.document(run.id, "own", "1"), store.columns(run.id, "own")
    assert found["x"] == [np.pi, 5e-324, 0.0, None, 2451545.000000001]
    assert (found["name"], found["pair"]) == ("é\\udcff", [1, 2])
    assert columns["1"]["x"].tobytes() == values.tobytes()
    assert columns["3"]["other"].tolist() == [0, 1, 2]
    assert "2" not in columns


def test_a_few_results_do_not_keep_the_rows_that_lie_between_them(tmp_path):
    keys = [f"{number}.0" for number in (5, 3, 9, 1, 7)]
    with StoreWriter(tmp_path) as store, store.record("r", {}) as run:
        save(run, keys)
        counts, ends = store.row_counts(run.id, FIT), store.columns(run.id, FIT, ["5", "7"])
    assert list(counts) == ["5", "3", "9", "1", "7"]
    for name, columns in ends.items():
        assert columns["x"].tolist() == columns_of(f"{name}.0")["x"].tolist()
        assert columns["x"].base.size == counts["5"] + counts["7"]


def test_what_is_computed_again_unchanged_is_stored_once(tmp_path):
    with StoreWriter(tmp_path) as store:
        for keys in (["1.a", "2.a", "3.a"], ["1.a", "2.b", "3.a"]):
            with store.record("r", {}) as run:
                save(run, keys)
        distinct = ("1.a", "2.a", "3.a", "2.b")
        assert stored_rows(store) == sum(len(columns_of(key)["x"]) for key in distinct)
    assert_whole(tmp_path)


def test_a_forced_result_supersedes_without_changing_the_earlier_run(tmp_path):
    with StoreWriter(tmp_path) as store:
        for message in ("first", "forced"):
            with store.record("r", {}) as run:
                save(run, ["1.a"], message=message)
        with store.record("r", {}) as run:
            run.save(FIT, {"1": "1.a"})
        messages = [store.document(run, FIT, "1")["message"] for run in (1, 2, 3)]
        assert messages == ["first", "forced", "forced"]
        assert [(s.computed, s.reused) for s in store.stages(3)] == [(0, 1)]


def test_an_accident_is_kept_in_its_run_and_not_offered_again(tmp_path):
    with StoreWriter(tmp_path) as store, store.record("r", {}) as run:
        results = [Result("a", {}), Result("b", {"error": "lost"}, reusable=False)]
        run.save("own", {"1": "a", "2": "b"}, pack("own", results))
        assert store.cached("own", "abc") == {"a"}
        assert store.document(run.id, "own", "2") == {"error": "lost"}


@pytest.mark.parametrize(
    ("error", "status"), [(ValueError("why"), "failed"), (KeyboardInterrupt("why"), "interrupted")]
)
def test_a_run_that_ends_badly_says_so_and_is_never_the_latest(tmp_path, error, status):
    with StoreWriter(tmp_path) as store:
        with pytest.raises(type(error)), store.record("r", {}):
            raise error
        assert (store.run(1).status, store.run(1).message) == (status, "why")
        with pytest.raises(NotStoredError, match="no completed run"):
            store.run("latest")


def test_runs_of_one_reduction_do_not_overlap_and_nothing_is_pruned_meanwhile(tmp_path):
    with StoreWriter(tmp_path) as one, StoreWriter(tmp_path) as other, one.record("../r", {}):
        assert other.run(1).status == "running"
        with pytest.raises(BusyError, match="Another run"), other.record("../r", {}):
            pass
        with pytest.raises(BusyError, match="Prune when"):
            prune_store(tmp_path, Retention(keep_last=1))
        with other.record("another", {}):
            pass
    assert [run.status for run in assert_whole(tmp_path)] == ["completed"] * 2


def write_chunks(folder, name, chunks, started=None):
    with StoreWriter(folder) as store, store.record(name, {}) as run:
        for chunk in count() if chunks is None else range(chunks):
            save(run, [f"{chunk}-{row}.{run.id if started else 0}" for row in range(20)])
            if started:
                started.set()


def test_a_writer_killed_in_mid_write_leaves_whole_chunks_and_no_lock(tmp_path):
    rng = random.Random(1801)
    for _ in range(8):
        started = processes.Event()
        writer = processes.Process(target=write_chunks, args=(tmp_path, "r", None, started))
        writer.start()
        assert started.wait(120)
        time.sleep(rng.uniform(0, 0.03))
        writer.kill()
        writer.join()
    runs = assert_whole(tmp_path)
    assert [run.status for run in runs] == ["interrupted"] * 8
    assert all(run.objects and run.objects % 20 == 0 for run in runs)


def test_writers_that_start_at_once_on_a_new_store_lose_nothing(tmp_path):
    writers = [processes.Process(target=write_chunks, args=(tmp_path, n, 10)) for n in "abc"]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join()
    assert [(run.status, run.objects) for run in assert_whole(tmp_path)] == [("completed", 200)] * 3
    with StoreReader(tmp_path) as store:
        assert store.database.value("SELECT count(*) FROM results") == 200


def test_a_full_disk_is_named_and_costs_only_the_chunk(tmp_path):
    with StoreWriter(tmp_path) as store:
        pages = store.database.value("PRAGMA page_count")
        store.database.rows(f"PRAGMA max_page_count = {pages + 30}")

        def fill():
            with store.record("r", {}) as run:
                for chunk in range(1000):
                    save(run, [f"{chunk}-{row}.a" for row in range(20)])

        with pytest.raises(StoreError, match="the disk is full"):
            fill()
    [run] = assert_whole(tmp_path)
    assert run.status != "completed"
    assert run.objects > 0
    assert run.objects % 20 == 0


def use_read_only(folder):
    """Root may write anywhere, so becomes another user; one who sees only this folder."""
    assert_whole(folder.parent / "warm")  # Imports all that reading needs.
    if os.geteuid() == 0:
        os.chroot(folder.parent)
        os.chdir("/")
        os.environ["TMPDIR"] = os.environ["SQLITE_TMPDIR"] = "/scratch"
        os.setuid(NOBODY)
        folder = folder.relative_to(folder.parent)
    with pytest.raises(StoreError, match="read-only"):
        write_chunks(folder, "r", 1)
    return [run.objects for run in assert_whole(folder)]


@pytest.mark.parametrize("with_log", [False, True], ids=["closed", "copied in mid-run"])
def test_a_read_only_store_is_read_and_not_written(tmp_path, with_log):
    write_chunks(tmp_path / "warm", "r", 1)
    folder = tmp_path / "store"
    folder.mkdir()
    with StoreWriter(tmp_path / "warm") as store:
        with store.record("r", {}) as run:
            save(run, ["1.a"])
        if not with_log:
            store.close()
        for file in (tmp_path / "warm").glob("store.sqlite*"):
            if not file.name.endswith("-shm"):
                (folder / file.name).write_bytes(file.read_bytes())
                (folder / file.name).chmod(0o444)
    (tmp_path / "scratch").mkdir()
    for path, mode in ((folder, 0o555), (tmp_path, 0o755), (tmp_path / "scratch", 0o777)):
        path.chmod(mode)
    with processes.Pool(1) as pool:
        assert pool.apply(use_read_only, (folder,)) == [1, 20]


def test_reading_makes_no_store_and_leaves_no_file(tmp_path):
    with pytest.raises(NoStoreError, match="piazzi run"):
        StoreReader(tmp_path / "none")
    assert not list(tmp_path.iterdir())
    write_chunks(tmp_path, "r", 1)
    before = {file: file.read_bytes() for file in tmp_path.glob("*.*")}
    assert_whole(tmp_path)
    assert {file: file.read_bytes() for file in tmp_path.glob("*.*")} == before


@pytest.mark.parametrize("opening", [StoreReader, StoreWriter])
def test_a_file_that_is_no_store_is_refused_and_left_alone(tmp_path, opening):
    file = tmp_path / "store.sqlite"
    with closing(sqlite3.connect(file)) as connection:
        connection.execute("CREATE TABLE mine (x)")
    for content in (file.read_bytes(), b"Notes on Ceres. " * 100):
        file.write_bytes(content)
        with pytest.raises(StoreError, match="not a piazzi store"):
            opening(tmp_path)
        assert file.read_bytes() == content
    with pytest.raises(StoreError, match="is a file"):
        opening(file)


def test_the_next_run_is_the_first_still_to_come(tmp_path):
    now = datetime.now(UTC)
    with StoreWriter(tmp_path) as store:
        store.set_schedule("r", "hourly", [now + timedelta(hours=h) for h in (-1, 1, 2)])
        assert [run.time_utc for run in store.next_runs()] == [now + timedelta(hours=1)]
        store.set_schedule("r", "hourly", [])
        assert store.next_runs() == []


def test_a_catalogue_is_in_the_order_of_its_numbers():
    names = ["2", "10", "99942", "2024 AB2", "2024 AB10", "2025 AA", "C/1998 P1"]
    assert sorted(names[3:] + names[:3], key=sort_key) == names


def test_pruning_keeps_what_kept_runs_share_and_frees_the_rest(tmp_path):
    with StoreWriter(tmp_path) as store:
        for edition in "abc":
            with store.record("r", {}) as run:
                save(run, ["0.a", *(f"{row}.{edition}" for row in range(1, 800))])
    pruned = prune_store(tmp_path, Retention(keep_last=1))
    assert (pruned.removed, pruned.kept) == ((1, 2), (3,))
    assert pruned.freed_bytes > (tmp_path / "store.sqlite").stat().st_size / 2
    assert [run.objects for run in assert_whole(tmp_path)] == [800]
    with StoreWriter(tmp_path) as store, store.record("r", {}) as run:
        kept = store.fingerprints(3, FIT).values()
        assert stored_rows(store) == sum(len(columns_of(key)["x"]) for key in kept)
        assert run.id == 4
