"""Quicker searches for the variables in numba's statements, for `shortcuts` to put in force."""

from typing import Any

from numba.core import ir, ssa

_NO_VARIABLES = frozenset((ir.Loc, str, int, float, bool, type(None)))
_list_variables = vars(ir.Inst)["_rec_list_vars"]
_run_ssa, _rewrite = vars(ssa)["_run_ssa"], vars(ssa)["_run_block_rewrite"]
_mentioned: dict[int, set[str]] = {}  # by each block of the function that is being renamed


def list_variables(statement: Any, value: Any) -> list[Any]:
    """As numba's, which calls itself for each of a statement's attributes."""
    if type(value) is not dict:
        return list(_list_variables(statement, value))
    found = []
    for own in value.values():
        if type(own) is ir.Var:
            found.append(own)
        elif type(own) not in _NO_VARIABLES:
            found += _list_variables(statement, own)
    return found


def run_ssa(blocks: dict[int, Any]) -> Any:
    """Give each assignment a name of its own, once it is known which blocks have which names."""
    _mentioned.clear()
    for label, block in blocks.items():
        _mentioned[label] = {own.name for statement in block.body for own in statement.list_vars()}
    return _run_ssa(blocks)


def rewrite_blocks(blocks: dict[int, Any], states: dict[str, Any], handler: Any) -> Any:
    """numba goes through all statements twice for each variable that is assigned again."""
    name = states["varname"]
    some = {label: block for label, block in blocks.items() if name in _mentioned[label]}
    return blocks | _rewrite(some, states, handler)
