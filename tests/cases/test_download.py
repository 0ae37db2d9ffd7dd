"""Downloads from a server on loopback that fails in each of the usual ways."""

import hashlib
import os
import ssl
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from hanford_pickle.cases.hanford import download
from tests.site.sites import refusal

NAME, CONTENT = "bc/sample.mat", b"heads" * 1000


class Handler(BaseHTTPRequestHandler):
    """Gives the server's ``answers`` one after the other."""

    def do_GET(self):
        answer = self.server.answers.pop(0)
        if answer == "silence":
            self.rfile.read()
        elif answer != "hang up":
            self.send_response(200 if answer == "cut" else answer)
            self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            self.wfile.write(CONTENT[:100] if answer == "cut" else CONTENT)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setattr(download, "checksums", lambda: {NAME: hashlib.sha256(CONTENT).hexdigest()})
    monkeypatch.setattr(download, "PAUSES", (0, 0))
    monkeypatch.setenv(download.CACHE_VARIABLE, str(tmp_path / "cache"))
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        monkeypatch.setenv(download.MIRROR_VARIABLE, f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def test_a_passing_failure_is_tried_again(server):
    server.answers = [503, "cut", 200]
    assert download.find(NAME, None).read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("answers", "cause"),
    [
        ([503] * 3, "answered with 503"),
        (["cut"] * 3, "cut short"),
        (["hang up"] * 3, "cut short"),
        (["silence"] * 3, "did not answer"),
        ([404], "answered with 404"),
    ],
)
def test_a_lasting_failure_is_named_and_leaves_nothing(
    server, tmp_path, monkeypatch, answers, cause
):
    if "silence" in answers:
        monkeypatch.setattr(download, "TIMEOUT", 0.05)
    server.answers = list(answers)
    message = refusal(download.find, NAME, None)
    assert cause in message
    assert "offline" not in message
    assert "silence" in answers or server.answers == []
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_certificate_that_is_not_trusted(server, tmp_path, monkeypatch):
    pem, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    request = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", pem], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem, key)
    accept = server.socket.accept
    server.get_request = lambda: (context.wrap_socket(accept()[0], server_side=True), None)
    monkeypatch.setenv(download.MIRROR_VARIABLE, f"https://127.0.0.1:{server.server_port}")
    assert "certificate is not trusted" in refusal(download.find, NAME, None)


def test_the_cache_may_be_in_the_home_folder_and_is_readable_by_others(
    server, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv(download.CACHE_VARIABLE, "~/kept")
    server.answers, umask = [200], os.umask(0o022)
    try:
        path = download.find(NAME, None)
    finally:
        os.umask(umask)
    assert path.is_relative_to(tmp_path / "home/kept")
    assert path.stat().st_mode & 0o777 == 0o644
