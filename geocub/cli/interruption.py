"""Ending a command at once on Ctrl-C or SIGTERM, with no worker or draft left behind.

A signal raises KeyboardInterrupt, so that the command unwinds as it does for any error. But a
library may swallow that, wait for a lock that it left taken, or be in a long call that Python
cannot break into. So a second thread also hears the signal, and ends the process if it lingers.
A `Journal` notes each write, so that drafts can be deleted and finished files named.
"""

import multiprocessing
import os
import signal
import socket
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from types import FrameType
from typing import Self

from geocub.io.drafts import Journal

SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]
# Seconds that a command gets to unwind by itself.
GRACE = 1.5


class Interruption:
    """A context that takes over the `SIGNALS` and keeps a journal of writes. ``say`` reports."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self.signal: int | None = None
        self.journal = Journal()
        self._say, self._cleanup = say, ExitStack()
        self._finished, self._ending = threading.Event(), threading.Lock()
        self._earlier_children = set(multiprocessing.active_children())

    def __enter__(self) -> Self:
        Journal.current = self.journal
        if threading.current_thread() is threading.main_thread():
            for number in SIGNALS:
                # One that is ignored, as under nohup, stays so.
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._cleanup.callback(
                        signal.signal, number, signal.signal(number, self._raise)
                    )
            listener, sender = socket.socketpair()
            self._cleanup.enter_context(sender).setblocking(False)
            self._cleanup.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(sender.fileno()))
            threading.Thread(target=self._watch, args=[listener], daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._finished.set()
        self._cleanup.close()
        Journal.current = None

    def _raise(self, number: int, _: FrameType | None) -> None:
        # A second signal must not break into the clearing up.
        if self.signal is None:
            self.signal = number
            # joblib's manager thread may fail over the tasks that are given up.
            threading.excepthook = lambda _: None
            raise KeyboardInterrupt

    def _watch(self, listener: socket.socket) -> None:
        with listener:
            while received := listener.recv(1):
                if received[0] in SIGNALS and not self._finished.wait(GRACE):
                    self.signal = self.signal or received[0]
                    os._exit(self.end())

    def end(self) -> int:
        """Stop the workers, delete the drafts and say what was written. Returns the exit status."""
        if self._ending.acquire(blocking=False):
            for worker in set(multiprocessing.active_children()) - self._earlier_children:
                with suppress(OSError, ValueError):  # It has just ended.
                    worker.terminate()
            self.journal.remove_drafts()
            written = " and ".join(self.journal.written())
            self._say(
                f"interrupted after writing {written}."
                if written
                else "interrupted; nothing was written."
            )
        return 128 + (self.signal or signal.SIGINT)
