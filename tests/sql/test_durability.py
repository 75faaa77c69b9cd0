import errno
import itertools
import os
from datetime import timedelta
from threading import Thread

import pytest

from formats.publication import write_publication
from market.settings import settings_for
from pipelines.backfill import run_days
from tests.builders.auctions import NORMAL_DAY
from tests.builders.markets import three
from tests.campaigns.crashes import day_at, start_run, survive, whole_sessions


@pytest.mark.slow
def test_runs_that_are_killed_leave_nothing_torn_and_the_next_completes(operator):
    assert sum(survive(operator, 3)) == 3


def test_two_runs_of_one_day_at_once_publish_it_once(operator):
    operator.receive(*day_at(1))
    processes = [start_run(operator) for _ in range(2)]
    for process in processes:
        process.join()
    assert ([process.exitcode for process in processes], whole_sessions(operator)) == ([0, 0], {"SDAC": 1, "IDA1": 1})
    assert operator.rows("SELECT revision FROM summary") == [(1,), (1,)]


@pytest.mark.slow
def test_a_disk_that_is_full_at_any_write_loses_nothing(operator, monkeypatch):
    def publish(cleared):
        store = operator.store
        made = store.put_result(store.freeze(cleared.session), cleared.result, settings_for(cleared.session.header))
        store.put_verdict(made, [])
        store.publish(made, write_publication)

    def fsync(handle, real=os.fsync):
        if next(writes) >= room:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(handle)

    publish(day_at(1)[0].clear())
    correction, seen = day_at(2)[0].clear(), []
    monkeypatch.setattr(os, "fsync", fsync)
    for room in itertools.count(0, 3):  # noqa: B007
        writes = itertools.count()
        try:
            publish(correction)
            break
        except OSError:
            seen.append(whole_sessions(operator)["SDAC"])
    assert (seen == sorted(seen), seen.count(1) > 10, whole_sessions(operator)) == (True, True, {"SDAC": 2})
    assert not list(operator.store.root.glob("sessions/*/*/*/.*"))


@pytest.mark.slow
def test_queries_during_a_parallel_backfill_see_whole_sessions(operator):
    days = [NORMAL_DAY + timedelta(n) for n in range(6)]
    operator.receive(*(three(day).sell("A", 500, 1) for day in days))
    backfill, counts = Thread(target=lambda: list(run_days(operator.intake(), days, 2))), set()
    backfill.start()
    while backfill.is_alive():
        backfill.join(0.3)
        whole_sessions(operator)
        counts.add(operator.rows("SELECT count(*) FROM summary")[0][0])
    assert max(counts) == 6 and len(counts) > 2
