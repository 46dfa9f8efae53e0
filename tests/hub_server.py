"""A stand-in for the Hugging Face Hub, with what its client needs to upload to and read a dataset.

It follows the client's source, and speaks Git LFS, not Xet. Large files are served from a second
host name, as the real Hub's are. A URL that was resolved with a range is signed for that alone.
"""

import base64
import hashlib
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlencode, urlsplit

TOKEN = "hf_the_stand_ins_token"
PAGE = 50  # entries of a listing
NAME = r"([\w.-]+/[\w.-]+)"


class HubServer(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), Handler)
        self.socket = tls.wrap_socket(self.socket, server_side=True) if tls else self.socket
        scheme = "https" if tls else "http"
        self.url = f"{scheme}://127.0.0.1:{self.server_port}"
        self.store = f"{scheme}://localhost:{self.server_port}/store"
        self.environment = {"HF_ENDPOINT": self.url, "HF_TOKEN": TOKEN, "HF_HUB_OFFLINE": "0"}
        self.environment |= {"HF_HUB_DISABLE_XET": "1", "HF_HUB_DISABLE_TELEMETRY": "1"}
        self.lock = threading.Lock()
        self.reset()
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __exit__(self, *error):
        self.shutdown()
        super().__exit__(*error)

    def handle_error(self, *_):
        pass  # a client that is killed

    def reset(self):
        self.repositories = {}  # each maps paths to contents
        self.large = {}  # contents, by SHA-256
        self.commits = []
        self.uploaded = 0  # bytes
        self.sent = 0  # of files' contents
        self.requests = []  # the names of the handler's methods
        self.is_busy = lambda name: False  # then it answers 429
        self.signature = "first"
        self.refused = 0  # requests for another range than the signed one
        self.tokens_at_the_store = 0

    def hold(self, folder, repository):
        files = (file for file in folder.rglob("*") if file.is_file())
        self.repositories[repository] = {str(f.relative_to(folder)): f.read_bytes() for f in files}
        self.large |= {sha256(each): each for each in self.repositories[repository].values()}
        return f"hf://datasets/{repository}"


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def is_large(path):
    return path.endswith((".parquet", ".tar"))


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    routes = (
        ("POST", "/api/repos/create", "create"),
        ("POST", "/api/validate-yaml", "validate"),
        ("POST", rf"/api/datasets/{NAME}/preupload/\w+", "preupload"),
        ("POST", rf"/datasets/{NAME}\.git/info/lfs/objects/batch", "batch"),
        ("POST", rf"/api/datasets/{NAME}/commit/\w+", "commit"),
        ("POST", rf"/api/datasets/{NAME}/paths-info/\w+", "paths_info"),
        ("PUT", r"/store/(\w+)", "upload"),
        ("GET HEAD", r"/store/(\w+)", "download"),
        ("GET HEAD", rf"/datasets/{NAME}/resolve/\w+/(.+)", "resolve"),
        ("GET", rf"/api/datasets/{NAME}/tree/\w+/?(.*)", "tree"),
        ("GET", rf"/api/datasets/{NAME}(?:/revision/\w+)?", "info"),
    )

    def answer(self):
        address = urlsplit(self.path)
        self.query = parse_qs(address.query)
        length = int(self.headers.get("Content-Length", 0))
        self.body = self.rfile.read(length)
        if len(self.body) < length:
            return None
        for methods, pattern, name in self.routes:
            if self.command in methods and (match := re.fullmatch(pattern, unquote(address.path))):
                return self.route(name, *match.groups())
        return self.send(404, {"error": "no such route"})

    do_GET = do_HEAD = do_POST = do_PUT = answer

    def route(self, name, *arguments):
        self.server.requests.append(name)
        if self.server.is_busy(name):
            return self.send(429, b"<html>too many requests</html>", {"Retry-After": "1"})
        if name in ("upload", "download"):
            self.server.tokens_at_the_store += "Authorization" in self.headers
            if self.query.get("signature") != [self.server.signature]:
                return self.send(403)
            if self.query.get("range", [self.headers["Range"]]) != [self.headers["Range"]]:
                self.server.refused += 1
                return self.send(403)
        elif self.headers.get("Authorization") != f"Bearer {TOKEN}":
            return self.send(401, {"error": "Invalid credentials in Authorization header"})
        elif arguments:
            if arguments[0] not in self.server.repositories:
                return self.send(404, {"error": "not found"}, {"X-Error-Code": "RepoNotFound"})
            self.files = self.server.repositories[arguments[0]]
        with self.server.lock:
            return getattr(self, name)(*arguments)

    def create(self):
        asked = json.loads(self.body)
        name = f"{asked['organization']}/{asked['name']}"
        status = 409 if name in self.server.repositories else 200
        self.server.repositories.setdefault(name, {".gitattributes": b"*.parquet filter=lfs\n"})
        self.send(status, {"url": f"{self.server.url}/datasets/{name}"})

    def validate(self):
        self.send(200, {"errors": [], "warnings": []})

    def preupload(self, _):
        paths = [file["path"] for file in json.loads(self.body)["files"]]
        modes = {path: "lfs" if is_large(path) else "regular" for path in paths}
        files = [{"path": p, "uploadMode": modes[p], "shouldIgnore": False} for p in paths]
        self.send(200, {"files": files})

    def batch(self, _):
        objects = json.loads(self.body)["objects"]
        for each in objects:
            if each["oid"] not in self.server.large:
                each["actions"] = {"upload": {"href": self.signed(each["oid"])}}
        self.send(200, {"transfer": "basic", "objects": objects})

    def upload(self, oid):
        assert sha256(self.body) == oid
        self.server.large[oid] = self.body
        self.server.uploaded += len(self.body)
        self.send(200)

    def commit(self, name):
        files = dict(self.files)
        for line in map(json.loads, self.body.splitlines()):
            kind = line["key"]
            value = line["value"]
            if kind == "file":
                files[value["path"]] = base64.b64decode(value["content"])
            elif kind == "lfsFile":
                files[value["path"]] = self.server.large[value["oid"]]
            elif kind == "deletedFolder":
                files = {p: c for p, c in files.items() if not p.startswith(value["path"])}
        self.server.repositories[name] = files
        self.server.commits.append(sorted(files))
        url = f"{self.server.url}/datasets/{name}/commit/{self.head}"
        self.send(200, {"commitUrl": url, "commitOid": self.head})

    def resolve(self, _, path):
        content = self.files.get(path)
        if content is None:
            return self.send(404, {"error": "not found"}, {"X-Error-Code": "EntryNotFound"})
        headers = {"X-Repo-Commit": self.head, "ETag": f'"{self.describe(path)["oid"]}"'}
        if not is_large(path):
            return self.send_range(content, headers)
        headers |= {"X-Linked-Size": len(content), "X-Linked-Etag": f'"{sha256(content)}"'}
        return self.send(302, b"", headers | {"Location": self.signed(sha256(content))})

    def download(self, oid):
        self.send_range(self.server.large[oid], {})

    def tree(self, _, folder):
        prefix = f"{folder}/" if folder else ""
        is_deep = self.query.get("recursive", [""])[0].lower() == "true"
        below = [path for path in self.paths() if path.startswith(prefix)]
        if folder and not below:
            return self.send(404, {"error": "not found"}, {"X-Error-Code": "EntryNotFound"})
        listed = [path for path in below if is_deep or "/" not in path.removeprefix(prefix)]
        end = int(self.query.get("cursor", [0])[0]) + PAGE
        onward = f"{self.server.url}{urlsplit(self.path).path}?recursive={is_deep}&cursor={end}"
        links = {"Link": f'<{onward}>; rel="next"'} if listed[end:] else {}
        return self.send(200, list(map(self.describe, listed[end - PAGE : end])), links)

    def paths_info(self, _):
        asked = parse_qs(self.body.decode())["paths"]
        self.send(200, [self.describe(path) for path in asked if path in self.paths()])

    def info(self, name):
        siblings = [{"rfilename": path} for path in self.files]
        self.send(200, {"id": name, "sha": self.head, "siblings": siblings})

    @property
    def head(self):
        return f"{len(self.server.commits):040x}"

    def signed(self, oid):
        query = {"signature": self.server.signature, "range": self.headers.get("Range", "")}
        return f"{self.server.store}/{oid}?{urlencode(query)}"

    def paths(self):
        return sorted({*self.files, *(path.partition("/")[0] for path in self.files)})

    def describe(self, path):
        content = self.files.get(path)
        if content is None:
            return {"type": "directory", "path": path, "oid": "0" * 40}
        facts = {"type": "file", "path": path, "size": len(content), "oid": sha256(content)[:40]}
        pointer = {"oid": sha256(content), "size": len(content), "pointerSize": 130}
        return facts | ({"lfs": pointer} if is_large(path) else {})

    def send_range(self, content, headers):
        first, _, last = self.headers.get("Range", "bytes=0-").removeprefix("bytes=").partition("-")
        part = content[int(first) : int(last or len(content)) + 1]
        self.server.sent += len(part) * (self.command == "GET")
        self.send(206 if "Range" in self.headers else 200, part, headers)

    def send(self, status, body=b"", headers=None):
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **(headers or {})}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    def log_message(self, *_):
        pass
