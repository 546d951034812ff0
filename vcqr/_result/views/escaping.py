"""Any text as LaTeX that compiles with no package, under pdfTeX, LuaTeX or XeTeX."""

# ruff: noqa: RUF001

import re
import unicodedata

from vcqr._result.printing.labels import printable

# Prints a character if the engine or the document's packages can, and otherwise its code point.
FALLBACK = r"\vcqrchar"
DEFINITION = (
    rf"\providecommand{FALLBACK}[2]{{\ifdefined\Umathchar#1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else{[U+#2]}\fi\fi}%"
)

_ESCAPES = (
    {letter: "\\" + letter for letter in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    # The default font encoding has other glyphs in these places.
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {'"': r"\texttt{\char34}", "`": r"\textasciigrave{}"}
    # At the start of a row, these would be read as options of the line break before it.
    | {letter: "{" + letter + "}" for letter in "[]*"}
)
_COMMANDS = (
    "αalpha βbeta γgamma δdelta εvarepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu νnu ξxi "
    "πpi ρrho ςvarsigma σsigma τtau υupsilon φvarphi χchi ψpsi ωomega ΓGamma ΔDelta ΘTheta "
    "ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega ≤leq ≥geq ≠neq ≈approx ≡equiv ∼sim ∝propto "
    "∈in ∞infty ∂partial ∆Delta ∑Sigma √surd ⋅cdot ∗ast ∩cap ∪cup ∧wedge ∨vee"
)
_MATH = {entry[0]: "\\" + entry[1:] for entry in _COMMANDS.split()}
_MATH |= dict(zip("−′οΑΒΕΖΗΙΚΜΝΟΡΤΧ", "-'oABEZHIKMNOPTX", strict=True))
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
_ONLY_IN_T1 = "«»ÐÞðþĄąĐđĘęĮįŊŋŲųǪǫ˛‚„‹›"  # The default font encoding stops at these.
_INSIDE_LIGATURE = re.compile(r"(?<=([-',]))(?=\1)")


def escape(text: str) -> str:
    """LaTeX that prints this text. If it has `FALLBACK`, then `DEFINITION` must come first."""
    letters = printable(unicodedata.normalize("NFC", text))
    return _INSIDE_LIGATURE.sub("{}", "".join(map(_escape_letter, letters)))


def _escape_letter(letter: str) -> str:
    if letter in _MATH:
        return rf"\ensuremath{{{_MATH[letter]}}}"
    if letter in _ONLY_IN_T1:
        return rf"{{\ifdefined\Umathchar\else\fontencoding{{T1}}\selectfont\fi {letter}}}"
    accented = letter < "ſ" and unicodedata.normalize("NFD", letter)[0].isascii()
    if letter <= "ÿ" or accented or letter in "ŁłŒœı–—‘’“”€":
        return _ESCAPES.get(letter, letter)
    if (plain := unicodedata.normalize("NFKC", letter)) != letter:
        script = _SCRIPTS.get(unicodedata.decomposition(letter).partition(" ")[0])
        return f"{script}{{{escape(plain)}}}" if script else escape(plain)
    return f"{FALLBACK}{{{letter}}}{{{ord(letter):04X}}}"
