"""Splits typed mathematics into tokens, and spells its Unicode in ASCII."""

import re
import unicodedata
from typing import NamedTuple

from derive.errors import InputError

MAX_LENGTH = 2000

GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
GREEK |= {letter.upper(): GREEK[letter].capitalize() for letter in "γδθλξσφψω"}

_SPELLINGS = {
    **dict.fromkeys("−–‐‑", "-"),
    **dict.fromkeys("×·⋅∗", "*"),
    **dict.fromkeys("÷⁄∕", "/"),
    **{"≤": "<=", "≥": ">=", "≠": "!=", "∞": " inf ", "**": "^", "&&": "&"},
    **{"½": "(1/2)", "⅓": "(1/3)", "¼": "(1/4)", "¾": "(3/4)"},
}
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>[A-Za-z][A-Za-z0-9_]*|[{''.join(GREEK)}](?:[0-9]+|_[A-Za-z0-9]+)?)"
    r"|(?P<mark><=|>=|==|!=|[-+*/^(),<>&|√])"
    r"|(?P<space>\s+)"
    r"|(?P<other>.)",
    re.DOTALL,
)


class Token(NamedTuple):
    kind: str  # "number", "name", "mark" or "end"
    text: str


def unreadable(text: str, cause: str) -> InputError:
    """The error for text that cannot be read, quoting a safe amount of it."""
    shown = text if len(text) <= 60 else text[:57] + "..."
    return InputError(f"Cannot read {shown!r}: {cause}")


def tokenize(text: str) -> list[Token]:
    """The tokens of `text`, closed by an "end" token."""
    if len(text) > MAX_LENGTH:
        raise unreadable(
            text,
            f"it is too long ({len(text)} characters; the limit is {MAX_LENGTH}). "
            "Shorten it, or build the expression in SymPy.",
        )
    tokens = []
    for match in _TOKEN.finditer(_plain_spelling(text)):
        kind, word = str(match.lastgroup), match.group()
        if kind == "other":
            raise unreadable(
                text,
                f"the character {word!r} has no meaning here. "
                "Use numbers, names, + - * / ^ and round brackets.",
            )
        if kind != "space":
            tokens.append(Token(kind, GREEK.get(word[0], word[0]) + word[1:]))
    return [*tokens, Token("end", "")]


def _plain_spelling(text: str) -> str:
    # Superscripts and fractions go first: NFKC alone would read x³ as x3.
    text = _SUPERSCRIPT.sub(lambda run: f"^({unicodedata.normalize('NFKC', run.group())})", text)
    if re.search("[0-9][½⅓¼¾]", text):
        raise unreadable(text, "a mixed fraction is ambiguous. Write it as a decimal.")
    for fancy, plain in _SPELLINGS.items():
        text = text.replace(fancy, plain)
    return "".join(_plain_letter(character) for character in text)


def _plain_letter(character: str) -> str:
    """Fold variant letters and subscripts; other look-alikes stay, to be refused."""
    if unicodedata.category(character) in ("Ll", "Lu") or character in "₀₁₂₃₄₅₆₇₈₉":
        return unicodedata.normalize("NFKC", character)
    return character
