"""What users see alike in Capture, Output and the codecs."""

from __future__ import annotations

from typing import TYPE_CHECKING, NoReturn

from v4l2yuv.device.controls.mapping import Controls
from v4l2yuv.device.streams.session import Session

if TYPE_CHECKING:
    from typing_extensions import Self


class Stream:
    def __init__(self, session: Session) -> None:
        self.__session, self.stats = session, session.stats

    @property
    def controls(self) -> Controls:
        """The device's controls, as a mapping from their names."""
        session = self.__session
        if session.controls is None:
            session.controls = Controls(
                session.node, session.companions.subdevs() if session.companions else ()
            )
        return session.controls

    def close(self) -> None:
        """Stop streaming and free the device. Frames and arrays stay valid. Safe from any thread,
        and from a signal handler."""
        self.__session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.__session.node}{', closed' if self.__session.closed else ''}>"

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            f"{self!r} cannot be pickled, copied or sent to another process. "
            "Send its frames, or open the device there."
        )
