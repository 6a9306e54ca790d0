"""A real Kubernetes API server, with no kubelet and no operator: it judges manifests, and is a proxy."""

import json
import os
import shutil
import subprocess

import pytest
import yaml

import popray
from tests.cluster.harness import CHECKOUT, Cluster
from tests.trials.servers import POPRAY, certificate, eventually, require

INSTANCE = CHECKOUT / "instances/disk-20"
TOKEN = "for-this-trial-alone"
HEAD_SERVICE = f"""
apiVersion: v1
kind: Service
metadata: {{name: popray-head-svc}}
spec: {{ports: [{{name: dashboard, port: 8265}}]}}
---
apiVersion: v1
kind: Endpoints
metadata: {{name: popray-head-svc}}
subsets:
  - addresses: [{{ip: {Cluster.head_ip}, targetRef: {{kind: Pod, name: head, namespace: default}}}}]
    ports: [{{name: dashboard, port: 8265}}]
---
apiVersion: v1
kind: Pod
metadata: {{name: head}}
spec: {{containers: [{{name: head, image: none}}]}}
"""


class Kubernetes:
    """Runs on the client's machine, from which it can reach the Ray head."""

    def __init__(self, cluster, folder):
        self.cluster = cluster
        certificate(folder, "server", "-addext", "subjectAltName=IP:127.0.0.1")
        (folder / "tokens.csv").write_text(f"{TOKEN},admin,1,system:masters\n")
        self.login = ["--server=https://127.0.0.1:6443", f"--token={TOKEN}"]
        self.login.append(f"--certificate-authority={folder}/server.crt")
        api_server = [
            *("kube-apiserver", "--etcd-servers=http://127.0.0.1:2379", "--bind-address=127.0.0.1"),
            *(f"--advertise-address={cluster.client_ip}", "--service-cluster-ip-range=192.0.2.0/24"),
            *("--tls-cert-file=server.crt", "--tls-private-key-file=server.key"),
            *("--service-account-key-file=server.crt", "--service-account-signing-key-file=server.key"),
            *("--service-account-issuer=trial", "--disable-admission-plugins=ServiceAccount"),
            *("--token-auth-file=tokens.csv", "--authorization-mode=RBAC"),
        ]
        with (folder / "log").open("w") as log:
            for server in (["etcd", "--data-dir=etcd"], api_server):
                cluster.client.popen(server, cwd=folder, stdout=log, stderr=log)
        eventually(lambda: self.kubectl("get", "namespace", "default", check=False).returncode == 0, 90)

    def kubectl(self, *words, check=True, **options):
        return self.cluster.client.run(["kubectl", *self.login, *words], check=check, **options)


@pytest.fixture(scope="module")
def kubernetes(tmp_path_factory):
    require("etcd", "kube-apiserver", "kubectl", "openssl")
    cluster = Cluster()
    try:
        cluster.start_head()
        yield Kubernetes(cluster, tmp_path_factory.mktemp("kubernetes"))
    finally:
        cluster.close()


@pytest.fixture(scope="module")
def with_kuberay(kubernetes):
    if not (folder := os.environ.get("KUBERAY_CRDS")):
        pytest.skip("set KUBERAY_CRDS to ray-operator/config/crd/bases in a clone of KubeRay")
    kubernetes.kubectl("create", "-f", folder)
    kubernetes.kubectl("wait", "--for=condition=Established", "crd", "--all")
    return kubernetes


@pytest.mark.parametrize("name", ["raycluster.yaml", "rayjob.yaml"])
def test_a_manifest_is_accepted_whole_and_so_are_its_pods(with_kuberay, name):
    apply = ["apply", "--validate=strict", "-f", "-"]
    manifest = yaml.safe_load((CHECKOUT / "deploy" / name).read_text())
    with_kuberay.kubectl(*apply, input=json.dumps(manifest))

    spec = manifest["spec"].get("rayClusterSpec", manifest["spec"])
    for group in (spec["headGroupSpec"], *spec["workerGroupSpecs"]):
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "pod"}, **group["template"]}
        with_kuberay.kubectl(*apply, "--dry-run=server", input=json.dumps(pod))

    spec["authOptions"]["misspelt"] = 1
    assert "misspelt" in with_kuberay.kubectl(*apply, input=json.dumps(manifest), check=False).stderr


def test_a_job_is_submitted_through_the_api_server_which_takes_authorization_for_itself(kubernetes):
    cluster = kubernetes.cluster
    cluster.add_node()
    kubernetes.kubectl("apply", "-f", "-", input=HEAD_SERVICE)
    status = json.dumps({"status": {"podIP": cluster.head_ip}})
    kubernetes.kubectl("patch", "pod/head", "--subresource=status", "--patch", status)
    proxy = cluster.client.popen(["kubectl", *kubernetes.login, "proxy"], stdout=subprocess.PIPE)
    assert "8001" in proxy.stdout.readline()

    shutil.copytree(INSTANCE, cluster.client_folder / "instance")
    address = "http://127.0.0.1:8001/api/v1/namespaces/default/services/popray-head-svc:dashboard/proxy"
    solve = ["solve", "instance", "--out=plan", "--workers=1", "--r=3", "--max-subproblems=4"]
    cluster.run_on_client([*POPRAY, "submit", f"--address={address}", "--", *solve], check=True)
    assert popray.check(INSTANCE, cluster.client_folder / "plan").valid
