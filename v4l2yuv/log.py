"""Where every layer says what it adjusted or noticed."""

import logging

from v4l2yuv.text import printable


def _made_printable(record: logging.LogRecord) -> bool:
    message = record.getMessage()
    if (safe := printable(message)) != message:
        record.msg, record.args = safe, ()
    return True


log = logging.getLogger("v4l2yuv")
log.addFilter(_made_printable)
