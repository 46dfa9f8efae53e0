"""Points this process at a stand-in for S3 or for the Hub."""

import os

from factory.storage import s3_clients


def point_at(server, patch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        patch.delenv(name)
    for name, value in server.environment.items():
        patch.setenv(name, value)


def use_bucket(s3_server, monkeypatch):
    s3_server.reset()
    point_at(s3_server, monkeypatch)
    monkeypatch.setattr(s3_clients, "_clients", {})
    monkeypatch.setattr(s3_clients, "public_buckets", set())
    return s3_server


def use_hub(hub_server, monkeypatch):
    from huggingface_hub import constants  # which has read the environment already

    hub_server.reset()
    point_at(hub_server, monkeypatch)
    template = constants.HUGGINGFACE_CO_URL_TEMPLATE.replace(constants.ENDPOINT, hub_server.url)
    monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
    monkeypatch.setattr(constants, "ENDPOINT", hub_server.url)
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
    monkeypatch.setattr(constants, "HF_HUB_DISABLE_XET", True)
    monkeypatch.setattr("factory.storage.hub_downloads._signed", {})
    return hub_server
