"""The members' manifests, at a real API server that enforces the restricted Pod Security level."""

import json
import os
import shutil
import subprocess
import time
from contextlib import ExitStack
from itertools import islice

import pytest

from tests.cli.setup.invitations import make_site
from tests.clusters import eventually
from tests.deploy.engine import ROOT, SECONDS
from tests.docs.pages import guide_block
from windmesh_cli.setup.ports import free_ports

PATH = f"{ROOT / '.venv' / 'kubernetes' / 'bin'}{os.pathsep}{os.environ['PATH']}"
ODD_NAME = 'Łeba "Süd" $(1) 🌬'

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not all(shutil.which(name, path=PATH) for name in ("etcd", "kube-apiserver", "kubectl")),
        reason="there is no API server: `make kubernetes` fetches one",
    ),
]


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    """Runs a script in the site's folder, where `kubectl` reaches a new API server on loopback."""
    folder = tmp_path_factory.mktemp("kubernetes")
    odd = f"[[farm]]\nname = '{ODD_NAME}'\naddress = 'odd.example.org:7411'\ncapacity_mw = 50\n"
    site = make_site(folder, guide_block(None) + odd)
    (folder / "users.csv").write_text("word,tester,1,system:masters\n")
    api, store, peers = islice(free_ports(), 3)
    settings = os.environ | {"PATH": PATH, "HOME": str(folder), "no_proxy": "127.0.0.1"}
    settings["KUBECONFIG"] = str(folder / "kubeconfig")
    servers = (
        f"etcd --data-dir etcd --listen-peer-urls http://127.0.0.1:{peers} "
        f"--listen-client-urls http://127.0.0.1:{store} "
        f"--advertise-client-urls http://127.0.0.1:{store}",
        f"kube-apiserver --etcd-servers http://127.0.0.1:{store} --cert-dir certificates "
        f"--bind-address 127.0.0.1 --advertise-address 127.0.0.1 --secure-port {api} "
        "--endpoint-reconciler-type none --service-cluster-ip-range 10.96.0.0/24 "
        "--token-auth-file users.csv --service-account-issuer https://example.invalid "
        "--service-account-key-file site/operator/certificate.pem "  # any pair will do
        "--service-account-signing-key-file site/operator/key.pem",
    )

    def shell(script, check=True, typed=None):
        options = {"capture_output": True, "text": True, "input": typed}
        result = subprocess.run(["sh", "-ec", script], cwd=site, env=settings, **options)
        assert not (check and (result.returncode or result.stderr)), result.stderr
        return result

    with ExitStack() as stack:
        log = stack.enter_context((folder / "log.txt").open("w"))
        processes = []
        for line in servers:
            process = subprocess.Popen(line.split(), cwd=folder, env=settings, stderr=log)
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        shell(
            f"kubectl config set-cluster test --server https://127.0.0.1:{api} "
            "--insecure-skip-tls-verify\n"
            "kubectl config set-credentials test --token word\n"
            "kubectl config set-context test --cluster test --user test --namespace wind\n"
            "kubectl config use-context test"
        )

        def is_ready():
            assert all(each.poll() is None for each in processes), (folder / "log.txt").read_text()
            return shell("kubectl get --raw /readyz", check=False).stdout == "ok" or time.sleep(1)

        eventually(is_ready, SECONDS)
        shell(
            "kubectl create namespace wind\n"
            "kubectl create serviceaccount default\n"
            "kubectl label namespace wind pod-security.kubernetes.io/enforce=restricted "
            "pod-security.kubernetes.io/warn=restricted"
        )
        yield shell


def pod_of(stateful_set):
    """As Kubernetes' controller makes it. The level is enforced on pods, and only warns of sets."""
    spec = stateful_set["spec"]["template"]["spec"]
    claim = {"name": "data", "persistentVolumeClaim": {"claimName": "data"}}
    metadata = {"name": stateful_set["metadata"]["name"] + "-0"}
    spec = spec | {"volumes": [*spec["volumes"], claim]}
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec}


def test_every_manifest_is_accepted_without_a_warning_and_so_is_its_pod(shell):
    for name in ("dcc", "coordinator", "north", "hill"):
        shell(f"NAME={name} TOKEN=wm1.x\n" + guide_block("each owner, on Kubernetes"))
    shell(f"kubectl apply -f - <'{ODD_NAME}/kubernetes.yml'")

    def held(kind):
        items = json.loads(shell(f"kubectl get {kind} --output json").stdout)["items"]
        return {item["metadata"]["name"].removeprefix("windmesh-"): item for item in items}

    sets, services = held("statefulsets"), held("services")
    [odd] = sets.keys() - held("secrets").keys()
    pods = {name: pod_of(each) for name, each in sets.items()}
    for name, pod in pods.items():
        shell("kubectl create -f -", typed=json.dumps(pod))
        token = pod["spec"]["initContainers"][0]["env"][0]["valueFrom"]["secretKeyRef"]
        assert token == {"name": f"windmesh-{name}", "key": "token"}
    assert pods[odd]["spec"]["containers"][0]["args"][1] == f"/data/{ODD_NAME}".replace("$", "$$")
    ports = {name: service["spec"]["ports"][0]["port"] for name, service in services.items()}
    assert ports == {"dcc": 7400, "dcc-page": 8080, "coordinator": 7400, "north": 7400, odd: 7411}

    del pods["dcc"]["spec"]["securityContext"]
    pods["dcc"]["metadata"]["name"] = "unconfined"
    refused = shell("kubectl create -f -", check=False, typed=json.dumps(pods["dcc"]))
    assert 'violates PodSecurity "restricted' in refused.stderr
