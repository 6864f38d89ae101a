"""Many clients submit jobs while the service's parts are killed with SIGKILL, and restarted.

    python -m benchmarks.faults

Exits with 1 unless each job was stored once, ended once, and has a result that verifies.
"""

import argparse
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from kyp_client import Client, ClientError
from kyp_solver import random_problem, verify
from kyp_worker import JobStore
from tests.processes import Cluster

from ._report import hardware, table

PARTS = ("api", "store", "worker 1", "worker 2")
PATIENCE = 300.0


def solve_share(url: str, seeds: range, ended: threading.Semaphore) -> int:
    """One client's jobs, one after the other. Returns how many gave a verified optimum."""
    verified = 0
    with Client(url, retry_for=PATIENCE) as client:
        for seed in seeds:
            problem = random_problem(4 + seed % 17, 2, 3, 0.01, seed)
            try:
                result = client.solve(problem, name=str(seed))
                verified += result.status == "optimal" and verify(problem, result).ok
            except ClientError as error:
                print(f"job {seed}: {error}", file=sys.stderr)
            finally:
                ended.release()
    return verified


class Killer:
    """Starts a store, an API and two workers, and kills them in a seeded order."""

    def __init__(self, cluster: Cluster, kills: int, seed: int) -> None:
        self._cluster, self.chance = cluster, random.Random(seed)
        starters = [cluster.start_api, cluster.start_store, *[cluster.start_worker] * 2]
        self._start = dict(zip(PARTS, starters, strict=True))
        self._processes = {part: self._start[part]() for part in PARTS}
        cluster.wait_for(workers=2)
        self.victims = self.chance.sample(PARTS * kills, kills)
        self._began = time.monotonic()

    def replace(self, part: str, delay: float) -> None:
        time.sleep(delay)
        self._processes[part].kill()
        self._processes[part].wait()
        self._processes[part] = self._start[part]()

    def audit(self, title: str, jobs: int, right: int) -> bool:
        """Report, and say whether each job was stored once, ended once and was right."""
        seconds = time.monotonic() - self._began
        with Client(self._cluster.url) as client:
            stored = client.jobs()
        copies = Counter(job.name for job in stored)
        finished = JobStore(self._cluster.redis_url).counts().get("finished", 0)
        slowest = max((job.started_at - job.created_at).total_seconds() for job in stored)
        killed = Counter(part.split()[0] for part in self.victims)
        figures = {
            "Kills": ", ".join(f"{count} {part}" for part, count in sorted(killed.items())),
            "Right results": right,
            "Jobs lost": jobs - len(copies),
            "Jobs doubled": len(stored) - len(copies),
            "Results stored": finished,
            "Jobs run again": sum(job.attempts > 1 for job in stored),
            "Longest wait from submission to last attempt, s": f"{slowest:.1f}",
            "Whole run, s": f"{seconds:.0f}",
        }
        table(f"{title} on two workers ({hardware()})", ["Figure", "Value"], figures.items())
        return right == len(stored) == len(copies) == finished == jobs


def run(cluster: Cluster, jobs: int, clients: int, kills: int, seed: int) -> bool:
    killer, ended = Killer(cluster, kills, seed), threading.Semaphore(0)
    with ThreadPoolExecutor(clients) as pool:
        shares = [
            pool.submit(solve_share, cluster.url, range(first, jobs, clients), ended)
            for first in range(clients)
        ]
        for part in killer.victims:
            for _ in range(jobs // (kills + 1)):
                ended.acquire()
            killer.replace(part, killer.chance.uniform(0, 0.1))
        verified = sum(share.result() for share in shares)
    return killer.audit(f"{jobs} jobs from {clients} clients", jobs, verified)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=500)
    parser.add_argument("--clients", type=int, default=20)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory, Cluster(directory) as cluster:
        sys.exit(not run(cluster, **vars(arguments)))


if __name__ == "__main__":
    main()
