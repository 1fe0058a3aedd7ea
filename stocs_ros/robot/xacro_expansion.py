"""Expanding xacro without letting it run arbitrary code.

xacro hands its expressions to Python's `eval`, and screens only the outermost names for a double underscore.
Here they are held to arithmetic on plain values. It runs in a process of its own, which bounds its time and
memory, and keeps its global state and these restrictions from the caller.
"""

from __future__ import annotations

import ast
import json
import resource
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stocs_ros.errors import InvalidInputError

MAX_SECONDS = 30
MAX_BYTES = 2**32
PLAIN_VALUES = (dict, list, tuple, str, int, float)  # xacro's namespaces and YAML values are dicts and lists
REFLECTION = ("type", "vars")  # xacro offers these; they lead from a value to the interpreter
REFUSED_SYNTAX = (ast.Lambda, ast.GeneratorExp, ast.NamedExpr, ast.Await, ast.Yield, ast.YieldFrom)


def expand_xacro(path: Path, arguments: Mapping[str, str], packages: Mapping[str, Path]) -> str:
    """The text that a xacro file expands to. Raises `InvalidInputError`."""
    folders = {name: str(folder) for name, folder in packages.items()}
    job = json.dumps({"path": str(path.absolute()), "arguments": dict(arguments), "packages": folders})
    search_path = json.dumps(sys.path)
    program = f"import json, sys; sys.path[:] = json.loads(sys.argv[1]); from {__name__} import main; main()"
    command = [sys.executable, "-P", "-c", program, search_path]
    try:
        ended = subprocess.run(command, input=job, capture_output=True, text=True, timeout=MAX_SECONDS)
    except subprocess.TimeoutExpired:
        raise InvalidInputError(f"xacro did not finish {path} within {MAX_SECONDS} s") from None
    if ended.returncode:
        raise InvalidInputError(f"xacro cannot expand {path}: {' '.join(ended.stderr.split())[-600:]}")
    return str(json.loads(ended.stdout))


def main() -> None:
    """The other process: a job on standard input, and the expanded text on standard output."""
    import xacro
    from xacro import substitution_args

    from stocs_ros.robot.resources import find_package

    job = json.load(sys.stdin)
    path, packages = Path(job["path"]), {name: Path(folder) for name, folder in job["packages"].items()}
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    if resource.getrlimit(resource.RLIMIT_AS)[0] == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_AS, (in_use + MAX_BYTES, in_use + MAX_BYTES))
    xacro.safe_eval = _evaluate
    substitution_args._eval = _refuse_eval
    substitution_args._eval_find = lambda name: str(find_package(name, path.parent, packages))
    for name in REFLECTION:
        dict.pop(xacro._global_symbols["python"], name, None)
    try:
        text = xacro.process_file(str(path), mappings=job["arguments"]).toxml()
    except Exception as error:  # an expression may raise anything
        sys.exit(f"{str(error) or type(error).__name__} (in {xacro.filestack[-1]})")
    json.dump(text, sys.stdout)


def _refuse_eval(*_: Any) -> str:
    raise InvalidInputError("$(eval ...) runs unrestricted Python and is not supported; write ${...} instead")


def _evaluate(expression: str, symbols: dict[str, Any]) -> Any:
    tree = ast.fix_missing_locations(_Restriction().visit(ast.parse(expression.strip(), mode="eval")))
    return eval(compile(tree, "<expression>", "eval"), _Scope(symbols))


class _Scope(dict[str, Any]):
    """xacro's symbols, behind a scope without built-ins that no expression can get hold of and change."""

    def __init__(self, symbols: dict[str, Any]) -> None:
        super().__init__(__builtins__={}, __attribute__=_attribute)
        self._symbols = symbols

    def __missing__(self, name: str) -> Any:
        return self._symbols[name]


def _attribute(value: Any, name: str) -> Any:
    if name.startswith("_") or not isinstance(value, PLAIN_VALUES):
        raise InvalidInputError(f"an expression may not read .{name} of a {type(value).__name__}")
    if isinstance(value, dict) and name in value:
        return value[name]
    # Only the methods of the plain type, not those of xacro's subclasses, which lead to its symbol tables.
    if not any(isinstance(value, kind) and hasattr(kind, name) for kind in PLAIN_VALUES):
        raise InvalidInputError(f"{name} is not defined")
    return getattr(value, name)


class _Restriction(ast.NodeTransformer):
    """Refuses code that defines code, and sends every `value.name` through `_attribute`."""

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, REFUSED_SYNTAX):
            raise InvalidInputError(f"an expression may not hold a {type(node).__name__}")
        if isinstance(node, ast.Name) and node.id.startswith("__"):
            raise InvalidInputError(f"an expression may not name {node.id}")
        self.generic_visit(node)
        if isinstance(node, ast.Attribute):
            return ast.Call(ast.Name("__attribute__", ast.Load()), [node.value, ast.Constant(node.attr)], [])
        return node
