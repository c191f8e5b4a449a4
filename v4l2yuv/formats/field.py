"""Field orders: how the two fields of interlaced video are stored in a buffer."""

from enum import IntEnum


class Field(IntEnum):
    """The kernel's enum v4l2_field.

    A driver may report a number that is not listed, so values are carried as plain integers and only
    compared with these names. `Frame.field` is a plain integer too.
    """

    ANY = 0
    NONE = 1
    TOP = 2
    BOTTOM = 3
    INTERLACED = 4
    SEQ_TB = 5
    SEQ_BT = 6
    ALTERNATE = 7
    INTERLACED_TB = 8
    INTERLACED_BT = 9


# A buffer holds one field alone.
SINGLE_FIELDS = frozenset({Field.TOP, Field.BOTTOM})
# Each plane holds all rows of one field, then all rows of the other.
SEQUENTIAL_FIELDS = frozenset({Field.SEQ_TB, Field.SEQ_BT})
# A buffer holds two fields, row by row or one after the other.
BOTH_FIELDS = SEQUENTIAL_FIELDS | {Field.INTERLACED, Field.INTERLACED_TB, Field.INTERLACED_BT}

_INTERLEAVED: dict[int | None, int] = {Field.SEQ_TB: Field.INTERLACED_TB, Field.SEQ_BT: Field.INTERLACED_BT}


def interleaved_field(field: int | None, row_shift: int = 0) -> int | None:
    """The field order of a picture once its fields are interleaved and moved `row_shift` rows up or down.

    Moving by an odd count of rows swaps the top and bottom fields.
    """
    field = _INTERLEAVED.get(field, field)
    if field not in BOTH_FIELDS or row_shift % 2 == 0:
        return field
    return Field.INTERLACED_TB if field == Field.INTERLACED_BT else Field.INTERLACED_BT
