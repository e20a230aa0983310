"""Video files, streamed one frame at a time."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from vttsi_pipeline.errors import InputError
from vttsi_pipeline.vision.extra import opencv
from vttsi_pipeline.vision.settings import MAX_FPS, MIN_FPS

VIDEO_SUFFIXES = frozenset(
    {".asf", ".avi", ".flv", ".gif", ".m2ts", ".m4v", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".mts"}
    | {".ogv", ".ts", ".webm", ".wmv", ".3gp", ".264", ".h264", ".h265", ".hevc", ".mjpeg", ".dav"}
)
REPAIR = "Copy it again, or save what is readable with `ffmpeg -i FILE repaired.mp4`."


def is_video(path: Path) -> bool:
    return path.suffix.lower() in VIDEO_SUFFIXES


class Video:
    """`fps`, if given, overrules the file's own clock. `length` is the number of frames it declares, or 0."""

    def __init__(self, path: Path, fps: float | None = None) -> None:
        self.path, self._cv2, self._own_clock = path, opencv(), fps is None
        capture = self._open()
        try:
            readable, first = capture.read()
            self._declared_fps = capture.get(self._cv2.CAP_PROP_FPS)
            self.length = max(int(capture.get(self._cv2.CAP_PROP_FRAME_COUNT)), 0)
        finally:
            capture.release()
        if not readable:
            raise InputError(
                path, "no frame can be decoded: it is damaged, unfinished or not a video", REPAIR
            )
        self.size: tuple[int, int] = (first.shape[1], first.shape[0])
        self.fps: float = fps or self._declared_fps
        if not MIN_FPS <= self.fps <= MAX_FPS:
            remedy = f"Give the true rate, {MIN_FPS} to {MAX_FPS}, with --fps or the camera's `fps`."
            raise InputError(path, f"it claims {self.fps:g} frames a second", remedy)
        self._stamps: list[float] = []

    def frames(self) -> Iterator[np.ndarray]:
        """Every frame as BGR. Raises at the end if the file broke off early."""
        self._stamps = []
        for capture in self._grabs():
            self._stamps.append(capture.get(self._cv2.CAP_PROP_POS_MSEC) / 1000)
            yield self._picture(capture)
        # Where a container has no count, it is estimated from the duration, so the clock is asked too.
        reached = max(len(self._stamps), max(self._stamps) * self._declared_fps + 1)
        if self.length - reached > max(self._declared_fps, 1):
            cause = f"it breaks off after {len(self._stamps):,} of its {self.length:,} frames"
            raise InputError(self.path, cause, REPAIR)

    def samples(self, count: int, seconds: float) -> Iterator[np.ndarray]:
        """About `count` frames, spread over the first `seconds`."""
        span = round(min(seconds * self.fps, self.length or np.inf))
        for capture in islice(self._grabs(), 0, span, max(span // count, 1)):
            yield self._picture(capture)

    def times(self) -> np.ndarray:
        """After `frames`, each one's seconds from the first: by its stamp, since cameras drop frames."""
        stamps = np.array(self._stamps)
        if self._own_clock and (np.diff(stamps) > 0).all():
            return stamps - stamps[0]
        return np.arange(len(stamps)) / self.fps

    def _open(self) -> Any:
        # An absolute path cannot be mistaken for a URL.
        return self._cv2.VideoCapture(str(self.path.resolve()), self._cv2.CAP_FFMPEG)

    def _grabs(self) -> Iterator[Any]:
        capture = self._open()
        try:
            while capture.grab():
                yield capture
        finally:
            capture.release()

    def _picture(self, capture: Any) -> np.ndarray:
        readable, frame = capture.retrieve()
        if not readable or frame.shape[1::-1] != self.size:
            number = int(capture.get(self._cv2.CAP_PROP_POS_FRAMES))
            raise InputError(self.path, f"frame {number:,} is damaged or of another size", REPAIR)
        return frame
