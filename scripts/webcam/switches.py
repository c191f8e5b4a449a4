"""The webcam's options, which are called switches. docs/testing.md explains each."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Switches:
    """The properties of one webcam, and the faults that it has."""

    iso: bool = False
    port: int = 0
    serial: str = "CAM0001"
    bt709: bool = False
    bare_jpeg: bool = False
    spare_byte: bool = False
    tall_jpeg: bool = False
    # These three spoil every Nth frame.
    lost_packets: int = 0
    short_frames: int = 0
    error_bit: int = 0
    broken_hue: bool = False
    not_ready: int = 0
    refuse_gain: int | None = None

    @classmethod
    def parse(cls, text: str) -> "Switches":
        """Parses text such as "iso,lost-packets=3". Raises ValueError for a wrong name or value."""
        kinds = {field.name: field.type for field in dataclasses.fields(cls)}
        found = {}
        for word in filter(None, text.split(",")):
            name, equals, value = word.partition("=")
            key = name.replace("-", "_")
            kind = kinds.get(key)
            if kind is None:
                choices = ", ".join(kinds).replace("_", "-")
                raise ValueError(f"The webcam has no switch {name!r}. It has {choices}.")
            if (kind is bool) == bool(equals) or (kind not in (bool, str) and not value.isdecimal()):
                takes = {bool: "no value", str: f"a text, as {name}=ABC"}.get(kind, f"a number, as {name}=3")
                raise ValueError(f"The webcam's switch {name} takes {takes}.")
            found[key] = True if kind is bool else value if kind is str else int(value)
        if found.get("port", 0) > 7:
            raise ValueError("The webcam's port is 0 to 7.")
        return cls(**found)
