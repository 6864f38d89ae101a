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


def run(cluster: Cluster, jobs: int, clients: int, kills: int, seed: int) -> bool:
    starters = [cluster.start_api, cluster.start_store, cluster.start_worker, cluster.start_worker]
    start = dict(zip(PARTS, starters, strict=True))
    processes = {part: start[part]() for part in PARTS}
    cluster.wait_for(workers=2)

    chance = random.Random(seed)
    victims = chance.sample(PARTS * kills, kills)
    ended = threading.Semaphore(0)
    began = time.monotonic()
    with ThreadPoolExecutor(clients) as pool:
        shares = [
            pool.submit(solve_share, cluster.url, range(first, jobs, clients), ended)
            for first in range(clients)
        ]
        for part in victims:
            for _ in range(jobs // (kills + 1)):
                ended.acquire()
            time.sleep(chance.uniform(0, 0.1))
            processes[part].kill()
            processes[part].wait()
            processes[part] = start[part]()
        verified = sum(share.result() for share in shares)
    seconds = time.monotonic() - began

    with Client(cluster.url) as client:
        stored = client.jobs()
    copies = Counter(job.name for job in stored)
    counts = JobStore(cluster.redis_url).counts()
    again = [job for job in stored if job.attempts > 1]
    slowest = max((job.started_at - job.created_at).total_seconds() for job in stored)
    killed = Counter(part.split()[0] for part in victims)
    figures = {
        "Kills": ", ".join(f"{count} {part}" for part, count in sorted(killed.items())),
        "Results verified": verified,
        "Jobs lost": jobs - len(copies),
        "Jobs doubled": len(stored) - len(copies),
        "Results stored": counts.get("finished", 0),
        "Jobs run again": len(again),
        "Longest wait from submission to last attempt, s": f"{slowest:.1f}",
        "Whole run, s": f"{seconds:.0f}",
    }
    title = f"{jobs} jobs from {clients} clients on two workers ({hardware()})"
    table(title, ["Figure", "Value"], figures.items())
    return verified == len(stored) == len(copies) == counts.get("finished") == jobs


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
