"""An S3 server (moto) in this process, on loopback, with dummy keys."""

import logging
import os
import threading
import uuid

import boto3
import fsspec
import pytest
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

DENIED = b"<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"


class Server:
    """Logs requests. `before(method, path, query)` may delay one, or return True to deny it."""

    def __init__(self):
        self._moto = DomainDispatcherApplication(create_backend_app)
        self.http = make_server("127.0.0.1", 0, self._answer, threaded=True)
        self.endpoint = f"http://127.0.0.1:{self.http.server_port}"
        self.log, self.before = [], None

    def _answer(self, environ, start):
        request = environ["REQUEST_METHOD"], environ["PATH_INFO"], environ["QUERY_STRING"]
        self.log.append(request)
        if self.before and self.before(*request):
            start("403 Forbidden", [("Content-Type", "application/xml")])
            return [] if request[0] == "HEAD" else [DENIED]
        return self._moto(environ, start)

    def new_bucket(self):
        self.log, self.before, self.bucket = [], None, f"bucket-{uuid.uuid4().hex}"
        self.client.create_bucket(Bucket=self.bucket)

    def url(self, name):
        return f"s3://{self.bucket}/{name}"

    def forbid_listing(self):
        self.before = lambda method, path, query: "list-type" in query

    def objects(self, prefix=""):
        """Each key with a hash of its value, as another process would see them."""
        found = self.client.list_objects_v2(Bucket=self.bucket, Prefix=prefix).get("Contents", [])
        return {item["Key"]: item["ETag"] for item in found}

    def put(self, key, value):
        self.client.put_object(Bucket=self.bucket, Key=key, Body=value)

    def upload(self, folder, name):
        """Replace a prefix behind the back of this process's s3fs."""
        for key in self.objects(f"{name}/"):
            self.client.delete_object(Bucket=self.bucket, Key=key)
        for path in folder.rglob("*"):
            if path.is_file():
                self.put(f"{name}/{path.relative_to(folder)}", path.read_bytes())


@pytest.fixture(scope="session")
def s3_server():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = Server()
    environment = {
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": server.endpoint,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, value in environment.items():
            patch.setenv(name, value)
        for name in ("AWS_PROFILE", "AWS_SESSION_TOKEN"):
            patch.delenv(name, raising=False)
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": server.endpoint})
        thread = threading.Thread(target=server.http.serve_forever)
        thread.start()
        server.client = boto3.client("s3", endpoint_url=server.endpoint)
        yield server
        server.http.shutdown()
        thread.join()
        server.http.server_close()


@pytest.fixture
def s3(s3_server):
    """The server, with an empty bucket."""
    s3_server.new_bucket()
    return s3_server
