"""Every kind of storage over TLS, with a private certificate authority."""

import os
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import huggingface_hub
import pytest
import trustme

import iqa_factory as iqa
from factory.storage import Location, certificates, http, s3
from tests.hub_server import HubServer
from tests.s3_server import S3Server
from tests.services import use_bucket, use_hub
from tests.support import digests, use_clock


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    made = trustme.CA()
    made.file = tmp_path_factory.mktemp("authority") / "ca.pem"
    made.cert_pem.write_to_path(made.file)
    trustme.CA().cert_pem.write_to_path(made.file.with_name("other.pem"))
    return made


@pytest.fixture
def servers(authority, monkeypatch):
    """A bucket and a Hub, whose authority nothing names yet."""
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1", "localhost").configure_cert(tls)
    for name in (*certificates.VARIABLES, "AWS_CA_BUNDLE", "CURL_CA_BUNDLE"):
        monkeypatch.delenv(name, raising=False)
    huggingface_hub.close_session()
    with S3Server(tls) as bucket, HubServer(tls) as hub:
        yield use_bucket(bucket, monkeypatch), use_hub(hub, monkeypatch)
        http._session(os.getpid()).close()
    huggingface_hub.close_session()


@pytest.mark.parametrize("variable", certificates.VARIABLES)
def test_either_variable_is_enough(servers, authority, built, tmp_path, monkeypatch, variable):
    for name in certificates.VARIABLES:  # conda, for one, sets the other
        monkeypatch.setenv(name, str(authority.file.with_name("other.pem")))
    monkeypatch.setenv(variable, str(authority.file))
    bucket, _ = servers
    bucket.is_public = True
    iqa.publish(built, "s3://bucket/team/set")
    iqa.publish(built, "hf://datasets/lab/set")
    urls = "s3://bucket/team/set", f"{bucket.url}/bucket/team/set", "hf://datasets/lab/set"
    for number, url in enumerate(urls):
        iqa.download(url, tmp_path / str(number))
        assert next(iqa.Dataset(url).samples())[0].shape == (176, 192, 3)
        assert Location.of(f"{url}/dataset.json").exists()
    assert digests(tmp_path / "0") == digests(tmp_path / "1") != {}


def test_threads_that_ask_together_get_one_bundle_that_lasts(authority, monkeypatch):
    together = threading.Barrier(4, timeout=60)
    join = certificates._joined

    def join_together(paths):
        together.wait()
        return join(paths)

    monkeypatch.setattr(certificates, "_bundles", {})
    monkeypatch.setattr(certificates, "_joined", join_together)
    monkeypatch.setenv("SSL_CERT_FILE", str(authority.file))
    with ThreadPoolExecutor(4) as threads:
        (file,) = set(threads.map(lambda _: certificates.bundle(), range(4)))
    assert authority.file.read_bytes() in Path(file).read_bytes()


def test_an_unknown_authority_is_named_without_a_retry(servers, monkeypatch):
    use_clock(monkeypatch, sleep=lambda _: pytest.fail("it is retried"), monotonic=lambda: 1)
    bucket, _ = servers
    for url in ("s3://bucket/team/a", f"{bucket.url}/bucket/team/a", "hf://datasets/lab/set/a"):
        file = Location.of(url)
        for action in (file.check_reachable, file.read, file.exists, file.entries):
            with pytest.raises(iqa.FactoryError, match=r"certificate is refused .*SSL_CERT_FILE"):
                action()


@pytest.mark.parametrize("choice", ["none", "variable", "file"])
def test_another_makers_store_gets_trailing_checksums_only_if_the_user_asks(
    servers, authority, tmp_path, monkeypatch, choice
):
    monkeypatch.setenv("SSL_CERT_FILE", str(authority.file))
    monkeypatch.setattr(s3, "PART", 100)
    if choice == "variable":
        monkeypatch.setenv("AWS_REQUEST_CHECKSUM_CALCULATION", "when_supported")
    if choice == "file":
        (tmp_path / "config").write_text("[default]\nrequest_checksum_calculation=when_supported")
        monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    folder = Location.of("s3://bucket/team")
    if choice != "none":
        with pytest.raises(iqa.FactoryError, match="InvalidArgument"):
            (folder / "a").write(b"small")
        return
    contents = {"team/small": b"a", "team/parts": b"b" * 250, "team/new": b"c"}
    (folder / "small").write(b"a")
    (folder / "parts").write(b"b" * 250)
    assert (folder / "new").create(b"c")
    assert servers[0].objects == contents
