"""`submit` to a cluster that has only Ray, through nginx with a private authority's certificate."""

import json
import shutil

import pytest

import popray
from tests.cluster.harness import CHECKOUT, Cluster
from tests.trials.servers import POPRAY, certificate, eventually, new_python, pip_settings, require

INSTANCE = CHECKOUT / "instances/disk-20"
# Like a proxy with a login of its own, it passes no Authorization on.
NGINX = """
daemon off; master_process off; user root root; pid nginx.pid;
events {{}}
http {{
    access_log off;
    client_body_temp_path tmp; proxy_temp_path tmp;
    fastcgi_temp_path tmp; scgi_temp_path tmp; uwsgi_temp_path tmp;
    server {{
        listen 443 ssl; ssl_certificate head.crt; ssl_certificate_key head.key;
        client_max_body_size 0;
        location /ray/ {{ proxy_pass {dashboard}/; proxy_set_header Authorization ""; }}
    }}
}}
"""


@pytest.fixture(scope="module")
def submit(tmp_path_factory):
    require("nginx", "openssl")
    folder = tmp_path_factory.mktemp("proxy")
    certificate(folder, "authority")
    signed = ["-CA", "authority.crt", "-CAkey", "authority.key", "-addext", "subjectAltName=DNS:head"]
    certificate(folder, "head", *signed, "-addext", "basicConstraints=CA:FALSE")
    (folder / "nginx.conf").write_text(NGINX.format(dashboard=Cluster.jobs_url))
    cluster = Cluster(new_python(folder / "only-ray", "ray[default]"), pip_settings())

    def run(*flags, trusted=True):
        solve = ["solve", "instance", "--out=plan", "--workers=1", "--r=3", "--max-subproblems=4"]
        argv = [*POPRAY, "submit", "--address=https://head/ray", "--json", *flags, "--", *solve]
        authority = {"SSL_CERT_FILE": folder / "authority.crt" if trusted else None}
        return json.loads(cluster.run_on_client(argv, authority, timeout=600).stdout), cluster

    try:
        cluster.start_head()
        cluster.add_node()
        shutil.copytree(INSTANCE, cluster.client_folder / "instance")
        cluster.head.popen(["nginx", "-p", folder, "-e", "stderr", "-c", "nginx.conf"])
        eventually((folder / "nginx.pid").exists, 30)
        yield run
    finally:
        cluster.close()


def test_a_certificate_that_is_not_trusted_is_refused_with_the_remedy(submit):
    reply, _ = submit(trusted=False)
    assert reply["status"] == 2
    assert "set SSL_CERT_FILE" in reply["error"]


def test_nodes_that_lack_the_dependencies_say_so(submit):
    reply, _ = submit()
    assert "numba>=" in reply["error"]
    assert "submit with --install" in reply["error"]


def test_the_nodes_install_the_dependencies_and_solve(submit):
    reply, cluster = submit("--install")
    assert reply.get("notes") == [], reply
    checked = popray.check(INSTANCE, cluster.client_folder / "plan")
    assert (checked.valid, checked.cost) == (True, pytest.approx(reply["cost"]))
    assert list(cluster.disk_of(cluster.nodes[0]).glob("ray/session_2*/runtime_resources/pip/**/numba"))
