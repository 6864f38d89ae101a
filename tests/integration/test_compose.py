"""The compose file, as far as it can be tried without a Docker engine."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

from kyp_client import Client
from tests.processes import Cluster, until
from tests.tasks import GAIN, GAIN_OPTIMUM

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


@needs("docker-compose")
def test_docker_compose_accepts_the_file():
    checked = subprocess.run(["docker-compose", "config"], cwd=ROOT, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stderr
    assert yaml.safe_load(checked.stdout)["services"].keys() == {"redis", "api", "worker"}


@pytest.mark.parametrize("name", SERVICES)
def test_each_service_is_watched_restarted_and_not_root(name):
    service = SERVICES[name]
    assert service["healthcheck"]["test"][0] == "CMD"
    assert service["restart"] == "unless-stopped"
    assert service["user"] not in ("root", "0")


def test_only_the_api_is_published_and_workers_can_be_scaled():
    assert [name for name, service in SERVICES.items() if "ports" in service] == ["api"]
    assert SERVICES["api"]["ports"] == ["127.0.0.1:8000:8000"]
    assert "container_name" not in SERVICES["worker"]
    assert SERVICES["redis"]["volumes"] == [f"{name}:/data" for name in COMPOSE["volumes"]]


def test_the_image_is_built_from_files_that_exist():
    lines = (ROOT / ".dockerignore").read_text().splitlines()
    sent = {line[1:] for line in lines if line.startswith("!")}
    assert all((ROOT / name).exists() for name in sent)
    assert {package.parent.name for package in ROOT.glob("*/kyp_*")} <= sent


def test_the_images_own_command_keeps_its_jobs_on_its_volume(tmp_path):
    lines = dict(
        line.split(" ", 1) for line in (ROOT / "Dockerfile").read_text().splitlines() if line
    )
    with Cluster(tmp_path, api_keys="key") as cluster, Client(cluster.url, api_key="key") as client:
        command = [word.replace("0.0.0.0", "127.0.0.1") for word in json.loads(lines["CMD"])]
        home = {"HOME": str(tmp_path), "XDG_DATA_HOME": ""}
        cluster.spawn(*command, "--port", cluster.port, "--workers", 0, **home)
        job_id = client.submit(GAIN).id
        volume = tmp_path / Path(lines["VOLUME"]).relative_to(lines["WORKDIR"])
        assert any(job_id.encode() in file.read_bytes() for file in volume.rglob("*.aof"))


@needs("redis-server")
def test_the_services_commands_make_a_durable_stack_that_passes_its_health_checks(tmp_path):
    """Commands and environments are the file's own. Only the addresses are this machine's."""
    with Cluster(tmp_path) as cluster, Client(cluster.url) as client:
        local = {
            "redis://redis:6379/0": cluster.redis_url,
            "0.0.0.0": "127.0.0.1",
            "8000": str(cluster.port),
        }

        def run(name, command):
            environment = {
                variable: local.get(value, re.sub(r"\$\{\w+:-(.*)\}", r"\1", value))
                for variable, value in SERVICES[name].get("environment", {}).items()
            }
            return cluster.spawn(*command, **environment)

        def start_redis():
            address = ["--bind", "127.0.0.1", "--port", cluster.redis_port]
            return run("redis", SERVICES["redis"]["command"] + address)

        def is_healthy(name):
            _, program, *arguments = SERVICES[name]["healthcheck"]["test"]
            address = ["-p", cluster.redis_port] if name == "redis" else []
            return run(name, [program, *address, *arguments]).wait() == 0

        assert not any(map(is_healthy, SERVICES))
        redis = start_redis()
        until(lambda: is_healthy("redis"))
        run("api", SERVICES["api"]["command"])
        job_id = client.submit(GAIN).id
        redis.kill()
        redis.wait()
        start_redis()
        for _ in range(2):
            run("worker", SERVICES["worker"]["command"])
        cluster.wait_for(workers=2)
        assert all(map(is_healthy, SERVICES))
        assert client.wait(job_id).state == "finished"
        assert client.result(job_id).objective == pytest.approx(GAIN_OPTIMUM)
