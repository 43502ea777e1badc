"""The parser that turns a user's formula of bands into steps for a kernel. Its text is never run."""

import ast
import re
from collections.abc import Iterator

from burnsev.errors import InputError
from burnsev.kernels.kinds import Step

BANDS = ("blue", "green", "red", "nir", "swir1", "swir2")
LONGEST = 300

# Each step with its operand: a band's name, a number, or 0.
Program = tuple[tuple[Step, str | float], ...]

_OPERATORS = {
    ast.Add: Step.ADD,
    ast.Sub: Step.SUBTRACT,
    ast.Mult: Step.MULTIPLY,
    ast.Div: Step.DIVIDE,
    ast.Pow: Step.POWER,
}
_FUNCTIONS = {"sqrt": Step.SQRT, "abs": Step.ABS, "log": Step.LOG, "exp": Step.EXP}
_REMEDY = (
    f"Write it with the bands {', '.join(BANDS)}, numbers, brackets, + - * / ^, and {', '.join(_FUNCTIONS)}."
)


def parse_formula(text: str) -> tuple[str, Program]:
    """Give a formula in one spelling, and its steps in the order in which they are worked out."""

    def refusal(why: str) -> InputError:
        return InputError(f"The formula {text[:LONGEST]!r} {why}", _REMEDY)

    def steps(node: ast.expr) -> Iterator[tuple[Step, str | float]]:
        match node:
            case ast.Name(id=band) if band in BANDS:
                yield Step.BAND, band
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e30:
                yield Step.NUMBER, float(number)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                yield from (
                    *steps(operand),
                    (Step.NUMBER, -1 if isinstance(sign, ast.USub) else 1),
                    (Step.MULTIPLY, 0),
                )
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                yield from (*steps(left), *steps(right), (_OPERATORS[type(operator)], 0))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
                yield from (*steps(argument), (_FUNCTIONS[name], 0))
            case _:
                raise refusal(f"cannot have {ast.unparse(node)}")

    if len(text) > LONGEST:
        raise refusal(f"is longer than {LONGEST} characters")
    # A formula that was copied from a paper has the printer's signs.
    plain = text.lower().translate({0x2212: "-", 0x2013: "-", 0xD7: "*", 0xB7: "*", 0xB2: "**2", 0x5E: "**"})
    if odd := re.search(r"[^a-z0-9_\s.+*/()-]", plain):
        raise refusal(f"cannot have {odd[0]!r}")
    try:
        tree = ast.parse(" ".join(plain.split()), mode="eval").body
        program, spelled = tuple(steps(tree)), ast.unparse(tree).replace(" ", "")
    except (SyntaxError, RecursionError, MemoryError):
        raise refusal("is incomplete, or lacks a sign or a bracket") from None
    if not any(step == Step.BAND for step, _ in program):
        raise refusal("has no band")
    return spelled.replace("**", "^"), program
