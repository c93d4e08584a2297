"""A line-based TCP server on 127.0.0.1 with one thread for each connection."""

import socket
import threading
from contextlib import suppress


class Connection:
    def __init__(self, link):
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.link, self.reader = link, link.makefile("rb")

    def reply(self, line, payload=b""):
        self.link.sendall(f"{line}\n".encode())
        self.link.sendall(payload)

    def read(self, size):
        payload = self.reader.read(size)
        if len(payload) < size:
            raise ConnectionError
        return payload

    def cut(self):
        with suppress(OSError):
            self.link.shutdown(socket.SHUT_RDWR)


class Server:
    def __init__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.connections = set()
        threading.Thread(target=self._accept, daemon=True).start()

    def handle(self, connection, line):
        raise NotImplementedError

    def ended(self, connection):
        raise NotImplementedError

    def cut_connections(self):
        for connection in list(self.connections):
            connection.cut()

    def close(self):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut_connections()

    def _accept(self):
        with suppress(OSError):
            while True:
                connection = Connection(self._listener.accept()[0])
                self.connections.add(connection)
                threading.Thread(target=self._serve, args=[connection], daemon=True).start()

    def _serve(self, connection):
        try:
            with suppress(OSError):
                for line in connection.reader:
                    if text := line.decode().rstrip("\r\n"):
                        self.handle(connection, text)
        finally:
            self.ended(connection)
            self.connections.discard(connection)
            connection.reader.close()
            connection.link.close()
