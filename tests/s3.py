"""Moto's S3 server on loopback, with short pages of listings and downloads that can be made to fail."""

import logging
import os
import threading
import uuid
from dataclasses import dataclass
from urllib.parse import parse_qsl, urlencode

PAGE = 3


@dataclass
class Bucket:
    server: "S3Server"
    name: str

    def url(self, key=""):
        return f"s3://{self.name}/{key}"

    def put(self, key, content):
        body = content if isinstance(content, str | bytes) else content.to_csv(index=False)
        self.server.client.put_object(Bucket=self.name, Key=key, Body=body)
        return self.url(key)

    def get(self, key):
        return self.server.client.get_object(Bucket=self.name, Key=key)["Body"].read()

    def delete(self, key):
        self.server.client.delete_object(Bucket=self.name, Key=key)


class S3Server:
    """`faults` maps the end of a path to `refuse` or `cut`. `requests` lists each method, path and query."""

    def __enter__(self):
        import boto3
        from moto.server import DomainDispatcherApplication, create_backend_app
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.faults, self.requests = {}, []
        self._moto = DomainDispatcherApplication(create_backend_app)
        self._server = make_server("127.0.0.1", 0, self._answer, threaded=True)
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        endpoint = f"http://127.0.0.1:{self._server.server_port}"
        self.variables = {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "no_proxy": "127.0.0.1",
        }
        from botocore.config import Config

        self.client = boto3.client(
            "s3",
            "us-east-1",
            endpoint_url=endpoint,
            aws_access_key_id="test",
            aws_secret_access_key="test",
            config=Config(proxies={}),
        )
        return self

    def __exit__(self, *_):
        self._server.shutdown()

    def new_bucket(self):
        self.faults.clear()
        name = f"b{uuid.uuid4().hex}"
        self.client.create_bucket(Bucket=name)
        return Bucket(self, name)

    def _answer(self, request, respond):
        method, path = request["REQUEST_METHOD"], request["PATH_INFO"]
        query = dict(parse_qsl(request["QUERY_STRING"], keep_blank_values=True))
        self.requests.append((method, path, query))
        if "list-type" in query:
            request["QUERY_STRING"] = urlencode(query | {"max-keys": PAGE})
        fault = next((fault for end, fault in self.faults.items() if path.endswith(end)), None)
        if fault == "refuse" and method != "HEAD":
            request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            respond("403 Forbidden", [])
            return [b"<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"]
        if fault == "cut" and method == "GET":  # As a faulty proxy would: half of the lines, and no error.
            lines = b"".join(self._moto(request, lambda *_: None)).splitlines(keepends=True)
            respond("200 OK", [])
            return [b"".join(lines[: len(lines) // 2])]
        return self._moto(request, respond)
