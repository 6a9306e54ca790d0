"""The files in deploy/, against the schemas and parsers of the programs that will read them."""

import os
import shlex
import shutil
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import jsonschema
import pytest
import yaml
from dockerfile_parse import DockerfileParser

from popray.cli.parser import build_parser
from popray.submitting import entry
from tests.workers.isolation import needs_isolation

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
REQUIRED = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
# A cluster only solves, so it can do without what only logs and stores need.
BESIDES_RAY = {
    requirement
    for requirement in REQUIRED
    if not requirement.startswith(("ray", "airportsdata", "duckdb", "fsspec"))
}
MANIFESTS = ["raycluster.yaml", "rayjob.yaml"]


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def cluster_spec(name):
    spec = load(name)["spec"]
    return spec.get("rayClusterSpec", spec)


def dockerfile():
    with (DEPLOY / "Dockerfile").open("rb") as file:
        steps = DockerfileParser(fileobj=file).structure
    return [(step["instruction"], step["value"]) for step in steps if step["instruction"] != "COMMENT"]


def strict(schema):
    """Kubernetes refuses or drops a field that a CRD does not list, where JSON Schema would allow it."""
    if isinstance(schema, list):
        return [strict(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    closed = schema.get("type") == "object" and "properties" in schema
    return {key: strict(value) for key, value in schema.items()} | (
        {"additionalProperties": False} if closed else {}
    )


@pytest.mark.parametrize("name", MANIFESTS)
def test_a_manifest_fits_kuberays_schema(name):
    folder = os.environ.get("KUBERAY_CRDS")
    if not folder:
        pytest.skip("set KUBERAY_CRDS to ray-operator/config/crd/bases in a clone of KubeRay")
    manifest = load(name)
    crd = yaml.safe_load(Path(folder, f"ray.io_{manifest['kind'].lower()}s.yaml").read_text())
    versions = {f"{crd['spec']['group']}/{version['name']}": version for version in crd["spec"]["versions"]}
    validator = jsonschema.Draft4Validator(
        strict(versions[manifest["apiVersion"]]["schema"]["openAPIV3Schema"])
    )
    assert [error.message for error in validator.iter_errors(manifest)] == []
    manifest["spec"]["misspelt"] = 1
    assert not validator.is_valid(manifest)


@pytest.mark.parametrize("name", MANIFESTS)
def test_a_manifest_scales_takes_its_token_from_a_secret_and_has_room_for_the_object_store(name):
    spec = cluster_spec(name)
    assert spec["enableInTreeAutoscaling"] is True
    assert spec["authOptions"] == {"mode": "token", "secretName": "popray-token"}
    for group in spec["workerGroupSpecs"]:
        assert group["minReplicas"] <= group["replicas"] < group["maxReplicas"]
    for group in (spec["headGroupSpec"], *spec["workerGroupSpecs"]):
        pod = group["template"]["spec"]
        (container,), (volume,) = pod["containers"], pod["volumes"]
        assert container["volumeMounts"] == [{"name": volume["name"], "mountPath": "/dev/shm"}]
        assert volume["emptyDir"]["medium"] == "Memory"
        shared, memory = (
            int(size.removesuffix("Gi")) << 30
            for size in (volume["emptyDir"]["sizeLimit"], container["resources"]["limits"]["memory"])
        )
        assert int(group["rayStartParams"]["object-store-memory"]) < shared < memory


def test_the_rayjob_runs_a_command_that_popray_has_and_can_try_it_again():
    spec = load("rayjob.yaml")["spec"]
    program, *words = shlex.split(spec["entrypoint"])
    typed = build_parser().parse_args(words)
    assert (program, typed.address, typed.resume) == ("popray", "auto", True)
    assert str(typed.out).startswith("s3://")
    assert spec["backoffLimit"] > 0
    assert set(yaml.safe_load(spec["runtimeEnvYAML"])) == {"env_vars"}


def test_the_launcher_file_fits_rays_schema():
    version = load("launcher-aws.yaml")["docker"]["image"].partition(":")[2].partition("-")[0]
    if entry.is_older(metadata.version("ray"), version):
        pytest.skip(f"the launcher file is for Ray {version}")
    # In a process of its own: other tests show that Ray is not imported, and popray looks whether it is.
    code = """
import sys, yaml
from ray.autoscaler._private.util import prepare_config, validate_config
validate_config(prepare_config(yaml.safe_load(sys.stdin)))
"""
    text = (DEPLOY / "launcher-aws.yaml").read_text()
    ran = subprocess.run([sys.executable, "-c", code], input=text, text=True, capture_output=True)
    assert ran.returncode == 0, ran.stderr


@needs_isolation
def test_the_rayjobs_head_lets_popray_save_before_its_pod_ends(tmp_path):
    pod = cluster_spec("rayjob.yaml")["headGroupSpec"]["template"]["spec"]
    assert pod["terminationGracePeriodSeconds"] > 120
    (tmp_path / "popray").write_text(
        "#!/bin/sh\ntrap 'sleep 1; echo saved; exit' TERM\n: >up\nwhile sleep 0.1; do :; done"
    )
    (tmp_path / "popray").chmod(0o755)
    script = './popray & until [ -e up ]; do sleep 0.1; done; "$@"; echo ended'
    in_a_pod = ["unshare", "--pid", "--fork", "--mount-proc", "sh", "-c", script, "sh"]
    hook = pod["containers"][0]["lifecycle"]["preStop"]["exec"]["command"]
    assert subprocess.check_output([*in_a_pod, *hook], cwd=tmp_path, text=True).split() == ["saved", "ended"]


def test_every_list_of_dependencies_is_the_projects():
    (install,) = load("launcher-aws.yaml")["setup_commands"]
    assert set(shlex.split(install)[2:]) == set(entry.requirements()) == {*BESIDES_RAY, "pandas>=2.2.2"}
    assert f"ray[default]>={entry.MIN_RAY},<{entry.UNTESTED_RAY}" in REQUIRED


def test_every_file_names_one_version_of_ray():
    (version,) = [value.removeprefix("RAY_VERSION=") for step, value in dockerfile() if step == "ARG"]
    assert [cluster_spec(name)["rayVersion"] for name in MANIFESTS] == [version, version]
    assert load("launcher-aws.yaml")["docker"]["image"].startswith(f"rayproject/ray:{version}-")
    assert not entry.is_older(version, entry.MIN_RAY)


def test_the_image_copies_files_that_exist_and_does_not_run_as_root():
    steps = dockerfile()
    assert steps[0][0] == "FROM"
    assert {step for step, _ in steps} <= {"FROM", "RUN", "ARG", "COPY", "USER", "WORKDIR", "ENV", "CMD"}
    copied = {source for step, value in steps if step == "COPY" for source in value.split()[:-1]}
    let_in = {line[1:] for line in (DEPLOY / "Dockerfile.dockerignore").read_text().split() if line[0] == "!"}
    assert copied == let_in
    assert all((ROOT / source).exists() for source in copied)
    assert dict(steps)["USER"] == "1000"


def shell_scripts():
    launcher = load("launcher-aws.yaml")
    commands = [line for key, lines in launcher.items() if key.endswith("_commands") for line in lines]
    return {
        "slurm": (DEPLOY / "slurm.sh").read_text(),
        "launcher": "\n".join(commands),
        "dockerfile": "\n".join(value for step, value in dockerfile() if step == "RUN"),
    }


@pytest.mark.parametrize("name", ["slurm", "launcher", "dockerfile"])
def test_shell_commands_pass_bash_and_shellcheck(name):
    shellcheck = shutil.which("shellcheck", path=Path(sys.executable).parent) or "shellcheck"
    for checker in (["bash", "-n"], [shellcheck, "--shell=bash", "-"]):
        ran = subprocess.run(checker, input=shell_scripts()[name], text=True, capture_output=True)
        assert ran.returncode == 0, ran.stdout + ran.stderr
