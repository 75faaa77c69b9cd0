"""Drive whole days through the timeline while deliveries, stored files and runs go wrong, and check after each step.

python -m tests.campaigns.faults [FAULTS [FIRST_SEED]]
"""

import multiprocessing
import os
import random
import shutil
import sys
import tempfile
import warnings
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import coupling
from market.faults import BadInput
from market.session import SESSION_NAMES
from operation.records.staleness import report_stale
from operation.steps import SessionRun, run_session
from sql.bundles import StoreError
from sql.journal import Journal
from tests.builders.auctions import NORMAL_DAY, Market
from tests.builders.days import Operator, auction

DAYS = NORMAL_DAY, NORMAL_DAY + timedelta(1)
HOURS, LINES, SENDERS = (20, 24), ("AB", "BC"), {"A": "north", "B": "middle", "C": "south"}
# When the orders before each session are sent, as days from delivery and the hour in UTC.
SENT = {"IDA2": (-1, 17), "IDA3": (0, 5), "SIDC": (0, 12)}
EVENTS = "time,action,order_id,zone,side,period,price,quantity\n"
FAULTS = ("tear", "truncate", "typo", "delay", "repeat", "correct", "damage", "kill", "restore")


class NothingToHit(Exception):
    """Such a fault is not counted."""


def run_sessions(operator, day, names):
    """As a fallback run does, without Dagster. A session that fails stops those after it."""
    intake = operator.intake(fallback=True)
    with suppress(BadInput, StoreError):
        for name in names:
            if not intake.is_finished(day, name):
                run_session(SessionRun(intake, day, name, lambda _: None))
    report_stale(operator.store, DAYS)


def _run_to_be_killed(operator, day, names, started):
    started.set()
    run_sessions(operator, day, names)


class Simulation:
    def __init__(self, folder, seed):
        self.operator, self.rng, self.folder = Operator(folder), random.Random(seed), folder
        self.store, self.counts, self.log = self.operator.store, Counter(), []
        self.due, self.held, self.orders = defaultdict(list), [], {}
        self.firm, self.backup = {day: set() for day in DAYS}, None

    def run(self):
        for self.day in DAYS:
            for self.name in SESSION_NAMES:
                self.deliver()
                for fault in self.rng.choices(FAULTS, k=self.rng.randint(1, 2)):
                    self.log.append((str(self.day), self.name, fault))
                    with suppress(NothingToHit):
                        getattr(self, fault)()
                        self.counts[fault] += 1
                self.step()
                if self.rng.random() < 0.4:
                    self.take_backup()
        return self.counts

    def home(self, name, day=None):
        return self.operator.inbox / str(day or self.day) / name

    def deliver(self):
        self.due[self.day].append(self.name)
        if self.name != "SIDC":
            self.write_auction(self.day, self.name)
        held, self.held = self.held, []
        for path, text in held:
            self.append(path, text)
        if self.name in SENT:
            self.send_orders(*SENT[self.name])

    def write_auction(self, day, name):
        rng, market = self.rng, auction(name, day=day)
        if name == "SDAC":
            market = Market("A", "B", "C", day=day).line("A", "B", rng.choice((60, 100)), ramp_up=70, ramp_down=70)
            market.line("B", "C", rng.choice((80, 100)))
        for hour in (1, *HOURS) if name == "SDAC" else HOURS:
            market.sell("A", rng.randint(5, 45), 10, hour).buy(rng.choice("BC"), 200, 90, hour)
        shutil.rmtree(self.home(name, day), ignore_errors=True)
        self.operator.receive(market)

    def send_orders(self, days, hour):
        folder = self.home("SIDC")
        (folder / "events").mkdir(parents=True, exist_ok=True)
        (folder / "session.toml").write_text(f'delivery_day = {self.day}\nsession = "SIDC"\nmtu_minutes = 60\n')
        for minute in range(6):
            zone, name = "A" if minute % 2 else self.rng.choice("BC"), f"o{len(self.orders)}"
            period, terms = self.rng.choice(HOURS), "sell,{},10" if zone == "A" else "buy,{},90"
            self.orders[name], time = (zone, period), f"{self.day + timedelta(days)}T{hour:02}:{minute:02}:00Z"
            row = f"{time},add,{name},{zone},{terms.format(period)},{self.rng.randint(5, 30)}\n"
            self.append(folder / f"events/{SENDERS[zone]}.csv", row)

    def append(self, path, text):
        before = path.read_text() if path.exists() else EVENTS
        path.write_text(before + "\n" * (not before.endswith("\n")) + text)

    def delivered(self, pattern="*"):
        """One of the files that the session in hand reads."""
        files = [*self.home("SIDC").glob("events/*.csv"), *self.home(self.name).glob("c*.csv")]
        files = sorted(path for path in files if path.match(pattern))
        return self.rng.choice(files) if files else None

    def tear(self):
        if not (path := self.delivered()):
            raise NothingToHit
        text = path.read_text()
        path.write_text(text + text.rstrip("\n").rpartition("\n")[2][: self.rng.randint(1, 8)])

    def truncate(self):
        if not (path := self.delivered()):
            raise NothingToHit
        path.write_bytes(path.read_bytes()[: self.rng.randint(0, path.stat().st_size)])

    def typo(self):
        if not (path := self.delivered()) or ",10," not in (text := path.read_text().replace(",90,", ",10,", 1)):
            raise NothingToHit
        path.write_text(text.replace(",10,", ",1O,", 1))

    def delay(self):
        if not (path := self.delivered("events/*")) or len(lines := path.read_text().splitlines(True)) < 2:
            raise NothingToHit
        path.write_text("".join(lines[:-1]))
        self.held.append((path, lines[-1]))

    def repeat(self):
        if not (path := self.delivered("events/*")):
            raise NothingToHit
        shutil.copy(path, path.with_name(f"{path.stem}.{len(self.log)}.csv"))

    def correct(self):
        day = self.rng.choice(list(self.due))
        self.write_auction(day, self.rng.choice([name for name in self.due[day] if name != "SIDC"]))

    def damage(self):
        """Any file of the current revisions, their records or the journal."""
        files = [
            path
            for home, current in self.store.pointers()
            for part in ("input", "result", "revision")
            for path in (home / part / current[part]).glob("*.*")
        ]
        files += [
            *self.store.root.glob("sessions/*/*/current.json"),
            *self.store.root.glob("sessions/*/*/journal/[!.]*/*"),
        ]
        if not files:
            raise NothingToHit
        path, way = self.rng.choice(sorted(files)), self.rng.choice(("cut", "flip", "remove"))
        content = bytearray(path.read_bytes() or b" ")
        content[len(content) // 2] ^= 0xFF * (way == "flip")
        path.write_bytes(content[: len(content) // 2] if way == "cut" else content)
        if way == "remove":
            path.unlink()
        self.log.append(f"{way} {path.relative_to(self.store.root)}")
        assert coupling.check(self.store.root, repair=self.rng.random() < 0.5), "the damage was not found"
        day = next(day for day in DAYS if str(day) in path.parts)
        if "journal" in path.parts and self.published_trades(day) is None:
            self.firm[day] = set()  # their only record is gone, as the alert says

    def kill(self):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["tests.campaigns.faults", "great_expectations", "solvers.continuous.trading"])
        started = context.Event()
        process = context.Process(target=_run_to_be_killed, args=(self.operator, self.day, self.due[self.day], started))
        process.start()
        assert started.wait(120)
        process.join(self.rng.uniform(0, 0.6))
        was_running = process.is_alive()
        process.kill()
        process.join()
        self.check_capacity_and_trades()
        if not was_running:
            raise NothingToHit

    def take_backup(self):
        shutil.rmtree(self.folder / "backup", ignore_errors=True)
        shutil.copytree(self.store.root, self.folder / "backup")
        self.backup = {day: set(trades) for day, trades in self.firm.items()}

    def restore(self):
        """Half of the backups were taken during a run, so that their records are newer than their folders."""
        if self.backup is None:
            raise NothingToHit
        newer = list(self.store.root.glob("sessions/*/*/*.json")) if self.rng.random() < 0.5 else []
        records = {path: path.read_bytes() for path in newer}
        shutil.rmtree(self.store.root)
        shutil.copytree(self.folder / "backup", self.store.root)
        for path, content in records.items():
            if path.parent.exists():
                path.write_bytes(content)
        self.log.append(f"{len(records)} newer records")
        self.firm = {day: set(trades) for day, trades in self.backup.items()}

    def step(self):
        for day, names in self.due.items():
            before = self.published_trades(day)
            run_sessions(self.operator, day, names)
            assert before is None or before.is_empty() or self.sound(day, "SIDC"), f"{day}: its trades left the views"
        self.check_capacity_and_trades()
        alerted = {day for (day,) in self.query("SELECT delivery_day FROM alerts WHERE closed_at IS NULL")}
        for day, names in self.due.items():
            assert day in alerted or not (wrong := self.wrong_in(day, names)), f"{day}: {wrong}, with no alert"
        self.counts["steps"] += 1

    def query(self, text):
        return coupling.sql(text, self.store.root).rows()

    def sound(self, day, name):
        return not self.store.damage(day, name) and self.store.published(day, name, "result")

    def published_trades(self, day):
        result = self.sound(day, "SIDC")
        return self.store.load_result(result)["trades"] if result else None

    def check_capacity_and_trades(self):
        for day in self.due:
            trades = self.published_trades(day)
            journal = Journal(self.store, day)
            if trades is None:
                if journal.damage():
                    continue
                trades = journal.read().trades
            terms = "buy_order_id", "sell_order_id", "price", "quantity"
            made = set(trades.select(terms).rows()) if trades.height else set()
            lost = self.firm[day] - made
            assert not lost or self.store.damage(day, "SIDC"), f"{day}: {lost} was undone"
            self.firm[day] |= made
            self.check_capacity(day, made)

    def check_capacity(self, day, trades):
        """From the trades themselves, not from the flows that the matcher gives them."""
        if not self.sound(day, "SDAC"):
            return
        flows = Counter()
        for buy, sell, _, quantity in trades:
            (buyer, hour), (seller, _) = self.orders[buy], self.orders[sell]
            flows.update({(line, hour): quantity for line in LINES["ABC".index(seller) : "ABC".index(buyer)]})
        for result in filter(None, (self.sound(day, name) for name in SESSION_NAMES[:-1])):
            for line, hour, flow in self.store.load_result(result)["flows"].select("line", "period", "flow").rows():
                flows[line, hour] += flow
        offered = self.store.load_session(self.store.published(day, "SDAC", "input"))["capacities"]
        limits = {(line, hour): most for line, hour, most in offered.select("line", "period", "forward").rows()}
        assert not (over := {at: mw for at, mw in flows.items() if mw > limits.get(at, 0) + 0.01}), f"{day}: {over}"
        self.counts["full borders"] += sum(0 < limits.get(at, 0) <= mw + 0.01 for at, mw in flows.items())

    def wrong_in(self, day, names):
        for number, name in enumerate(names):
            if not self.sound(day, name):
                return f"{name} is not published whole"
            current = self.store.current(day, name)
            before = {each: self.store.current(day, each)["result"] for each in names[:number]}
            if current["degraded"] or current["intake"]["upstream"] != before:
                return f"{name} is degraded or stale"
            if current["intake"]["files"] != self.operator.intake().source.hashes(day, name):
                return f"{name} is not of the files that were delivered"
        return None


def simulate(seed):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        simulation = Simulation(Path(folder), seed)
        try:
            return simulation.run()
        except Exception as error:
            error.add_note(f"Seed {seed}, after {simulation.log[-5:]}")
            raise


def main():
    os.environ["POLARS_MAX_THREADS"] = "1"
    wanted, seed = [*map(int, sys.argv[1:]), *(1000, 0)[len(sys.argv) - 1 :]]
    counts = Counter()
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        while (left := wanted - sum(counts[fault] for fault in FAULTS)) > 0:
            first, seed = seed, seed + left // 15 + 1
            for run in [pool.submit(simulate, each) for each in range(first, seed)]:
                if error := run.exception():
                    print(repr(error), *error.__notes__, flush=True)
                counts += Counter(["failed"]) if error else run.result() + Counter(["seeds"])
            if counts["failed"]:
                break
    print(f"{sum(counts[fault] for fault in FAULTS):,} faults: {dict(counts)}")
    sys.exit(bool(counts["failed"]))


if __name__ == "__main__":
    main()
