"""A mock of the Virginia Connected Corridor on loopback, as strict as the description of its API."""

import json
import re
import secrets
import select
import socket
import threading
import time
from collections import Counter
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

from websockets.frames import Opcode
from websockets.protocol import State
from websockets.server import ServerProtocol
from websockets.utils import accept_key

STREAMS = ("bsm", "psm", "spat")


def wait_until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition was never met"
        time.sleep(0.01)
    return result


class Corridor:
    """Use it in a `with` block. It has no history: a frame sent while nobody listens is lost."""

    def __init__(self, maps=(), unlisted_maps=(), token_s=3600, key_s=5, idle_s=0.5, tls=None):
        self.client_id, self.client_secret = "simulated-client", f"s&e=c r/{secrets.token_hex()}"
        self.maps, self.unlisted_maps = list(maps), list(unlisted_maps)
        self.token_s, self.key_s, self.idle_s = token_s, key_s, idle_s
        # A path's (status, body, headers), given instead of its proper answer.
        self.faults = {}
        # A slow network: the delay of a handshake, and each stream's frame that crosses the client's close.
        self.handshake_s, self.on_the_way = 0, {}
        self.tokens, self.keys, self.issued = {}, {}, []
        self.requests, self.data_from_clients = [], []
        self.sockets, self.handshakes, self.connections = {}, Counter(), Counter()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.corridor, self._server.handle_error = self, lambda *_: None
        if tls:
            self._server.socket = tls.wrap_socket(
                self._server.socket, server_side=True, do_handshake_on_connect=False
            )
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
        for stream in STREAMS:
            self.drop(stream)

    @property
    def environment(self):
        return {
            "VTTSI_VCC_URL": self.url,
            "VTTSI_VCC_CLIENT_ID": self.client_id,
            "VTTSI_VCC_CLIENT_SECRET": self.client_secret,
        }

    def wait_for(self, *streams):
        """Until each of these streams, or all three, has a listener."""
        wait_until(lambda: all(each in self.sockets for each in streams or STREAMS))

    def send(self, stream, frame):
        """A list of BSMs or PSMs, one SPaT, or bytes as they are. Returns whether it was delivered."""
        listener = self.sockets.get(stream)
        data = frame if isinstance(frame, bytes) else json.dumps(frame).encode()
        return bool(listener and listener.send(data))

    def drop(self, stream, reason=None):
        """End a connection. Without a reason, it ends abruptly, with no closing frame."""
        if listener := self.sockets.pop(stream, None):
            listener.end(reason)

    def silence(self, stream, answer_pings=False):
        """Leave a connection open, but send no more frames on it."""
        listener = self.sockets.pop(stream)
        with listener.lock:
            listener.is_sending, listener.is_answering = False, answer_pings

    def statuses(self, path):
        return [status for asked, status in self.requests if asked == path]

    def issue(self):
        self.issued.append(text := f"{secrets.token_urlsafe()}+/=")
        return text


class _Listener:
    def __init__(self, connection, on_the_way):
        self.on_the_way = on_the_way
        self.connection, self.protocol = connection, ServerProtocol(state=State.OPEN)
        self.lock, self.sent_at = threading.RLock(), time.monotonic()
        self.is_sending = self.is_answering = True

    def send(self, data):
        with self.lock:
            if not self.is_sending or self.protocol.state is not State.OPEN:
                return False
            self.protocol.send_text(data)
            self.sent_at = time.monotonic()
            return self._write()

    def end(self, reason):
        with self.lock, suppress(OSError):
            self.is_sending = False
            if reason is None:
                self.is_answering = False
                socket.socket.shutdown(self.connection, socket.SHUT_WR)
            else:
                self.protocol.send_close(1008, reason)
                self._write()

    def serve(self, idle_s, data_from_client):
        """Until the client has gone, or has closed the socket."""
        while not (self.protocol.close_rcvd and self.is_answering):
            if select.select([self.connection], [], [], idle_s and idle_s / 4)[0]:
                with self.lock:
                    if not (data := self.connection.recv(1 << 16)):
                        return
                    if self.on_the_way and data[0] & 0xF == Opcode.CLOSE:
                        self.send(json.dumps(self.on_the_way).encode())
                    self.protocol.receive_data(data)
                    frames = self.protocol.events_received()
                    data_from_client += [each.data for each in frames if each.opcode < Opcode.CLOSE]
                    self._write()
            if idle_s and time.monotonic() - self.sent_at >= idle_s:
                self.send(b"[]")

    def _write(self):
        data = b"".join(self.protocol.data_to_send())
        try:
            if data and self.is_answering:
                self.connection.sendall(data)
        except OSError:
            return False
        return True


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def log_message(self, *_):
        pass

    def do_GET(self):
        corridor, url = self.server.corridor, urlsplit(self.path)
        self.route, self.query = url.path, dict(parse_qsl(url.query))
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        token = self.headers.get("Authorization", "").removeprefix("Bearer ")
        if self.route in corridor.faults:
            self._answer(*corridor.faults[self.route])
        elif (self.command, self.route) == ("POST", "/api/auth/client"):
            self._sign_in(corridor, body)
        elif self.command != "GET":
            self._answer(405)
        elif self.route.startswith("/ws/"):
            self._stream(corridor, self.route.removeprefix("/ws/"))
        elif corridor.tokens.get(token, 0) <= time.monotonic():
            self._answer(401)
        else:
            self._call(corridor)

    do_POST = do_CONNECT = do_GET

    def _sign_in(self, corridor, body):
        is_form = self.headers.get("Content-Type") == "application/x-www-form-urlencoded"
        pair = {"client_id": corridor.client_id, "client_secret": corridor.client_secret}
        if not is_form or dict(parse_qsl(body)) != pair:
            return self._answer(400, f"unknown client: {body}")
        token = corridor.issue()
        corridor.tokens[token] = time.monotonic() + corridor.token_s
        reply = {"access_token": token, "expires_in": corridor.token_s, "refresh_token": corridor.issue()}
        self._answer(200, json.dumps(reply))

    def _call(self, corridor):
        if match := re.fullmatch(r"/api/(bsm|psm)/key", self.route):
            self._answer(200, self._new_key(corridor, match[1]))
        elif self.route == "/api/spat/all" and self.query == {"format": "JSON_METADATA"}:
            self._answer(
                200, json.dumps({"url": f"/ws/spat?{urlencode({'key': self._new_key(corridor, 'spat')})}"})
            )
        elif self.route == "/api/mapdata/decoded":
            self._answer(200, json.dumps(corridor.maps))
        else:
            for each in (*corridor.maps, *corridor.unlisted_maps):
                if self.route == f"/api/mapdata/{each['intersections'][0]['id']['id']}/decoded":
                    return self._answer(200, json.dumps(each))
            self._answer(404)

    def _new_key(self, corridor, stream):
        key = corridor.issue()
        corridor.keys[stream, key] = time.monotonic() + corridor.key_s
        return key

    def _stream(self, corridor, stream):
        if corridor.keys.pop((stream, self.query.get("key")), 0) <= time.monotonic():
            return self._answer(403, f"no such key: {self.path}")
        corridor.handshakes[stream] += 1
        time.sleep(corridor.handshake_s)
        accept = accept_key(self.headers["Sec-WebSocket-Key"])
        self._answer(
            101, "", {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Accept": accept}
        )
        self.close_connection = True
        corridor.sockets[stream] = listener = _Listener(self.connection, corridor.on_the_way.get(stream))
        corridor.connections[stream] += 1
        try:
            listener.serve(None if stream == "spat" else corridor.idle_s, corridor.data_from_clients)
        finally:
            with listener.lock:
                listener.is_sending = False
            if corridor.sockets.get(stream) is listener:
                del corridor.sockets[stream]

    def _answer(self, status, body="", headers=None):
        self.server.corridor.requests.append((self.route, status))
        self.send_response(status)
        for name, value in (headers or {}).items():
            self.send_header(name, value)
        if status != 101:
            self.send_header("Content-Length", str(len(body.encode())))
        self.end_headers()
        self.wfile.write(body.encode())
