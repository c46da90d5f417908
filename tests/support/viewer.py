"""A viewer without a browser."""

import json
import struct

import numpy as np
import websocket


class Viewer:
    def __init__(self, ready, **options):
        address = f"ws://127.0.0.1:{ready['http'].rpartition(':')[2]}/live?{ready['url'].partition('?')[2]}"
        self.socket = websocket.create_connection(address, timeout=60, **options)
        self.images = {}

    def ask(self, **wish):
        self.socket.send(json.dumps({"ready": True, **wish}))

    def frame(self, **wish):
        self.ask(**wish)
        data = self.socket.recv()
        if not data:
            raise ConnectionError("The loop has closed the socket.")
        (length,) = struct.unpack("<I", data[-4:])
        header = json.loads(data[-4 - length : -4])
        for name, facts in header["images"].items():
            shape = facts and (facts["rows"]["count"], facts["columns"]["count"])
            self.images[name] = facts and np.ndarray(shape, "<f4", data, 4 * facts["offset"])
        return header

    def until(self, condition, **wish):
        for _ in range(600):
            if condition(header := self.frame(**wish)):
                return header
        raise TimeoutError(header)
