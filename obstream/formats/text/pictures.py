"""What kernels read text with, in place of regular expressions.

A picture such as b"Qdddd " shows a group sign by sign. A text has only capitals, so small letters
are free to stand for kinds of sign:

    d  a digit      b  0 or 1      a  a letter      n  a letter or digit      w  that or _

Nothing here checks bounds. A text must end with a line break, which fits no picture.
"""

from obstream.jit import inner_kernel

ZERO, NINE, A, Z = b"09AZ"
_ONE, _UNDERSCORE = b"1_"
_DIGIT, _BINARY, _LETTER, _NAME, _WORD = b"dbanw"


@inner_kernel
def fits(text: bytes, at: int, picture: bytes) -> bool:
    """Tell whether the text goes on from this place as the picture shows."""
    for place in range(len(picture)):
        sign, wanted = text[at + place], picture[place]
        if wanted == _DIGIT:
            fitting = ZERO <= sign <= NINE
        elif wanted == _BINARY:
            fitting = ZERO <= sign <= _ONE
        elif wanted == _LETTER:
            fitting = A <= sign <= Z
        elif wanted == _NAME:
            fitting = ZERO <= sign <= NINE or A <= sign <= Z
        elif wanted == _WORD:
            fitting = ZERO <= sign <= NINE or A <= sign <= Z or sign == _UNDERSCORE
        else:
            fitting = sign == wanted
        if not fitting:
            return False
    return True


@inner_kernel
def digits(text: bytes, at: int) -> int:
    """Count the digits that follow each other from this place."""
    end = at
    while ZERO <= text[end] <= NINE:
        end += 1
    return end - at


@inner_kernel
def figures(text: bytes, at: int, end: int) -> int:
    """Return the number that the digits between two places make."""
    number = 0
    for place in range(at, end):
        number = 10 * number + text[place] - ZERO
    return number
