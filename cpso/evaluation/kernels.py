"""Compiles a piece of the graph to one numexpr program.

The bytecode is written here, from the graph. numexpr's own compiler starts from text, rewrites a
division by a constant as an inexact multiplication, and takes longer than many whole solves.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any

from numexpr import interpreter

from cpso.model.graph import Node

# A program has at most 63 inputs (31 on NumPy 1) and 255 registers, constants included.
MOST_INPUTS = 30
MOST_OPERATIONS = 50  # each may bring three constants and a temporary
MULTIPLIED_OUT = range(2, 9)  # exponents
_NONE = 255


def compile_kernel(body: list[Node], inputs: list[Node]) -> Callable[..., Any]:
    """A program that takes the values of `inputs` and gives that of the last node of `body`."""
    uses = Counter(arg for node in body for arg in node.args)
    constants = [node for node in uses if node.number is not None]
    register = {node: 1 + k for k, node in enumerate([*inputs, *constants])}
    flag = len(register) + 1  # the one boolean temporary; the others follow it
    temporaries, free = 0, list[int]()
    code: list[int] = []
    for node in body:
        operands = [register[arg] for arg in node.args]
        if node is body[-1]:
            register[node] = 0
        elif free:
            register[node] = free.pop()
        else:
            temporaries += 1
            register[node] = flag + temporaries
        code += _instructions(node, register[node], operands, flag)
        for arg in node.args:
            uses[arg] -= 1
            if not uses[arg] and register[arg] > flag:
                free.append(register[arg])
    program: Callable[..., Any] = interpreter.NumExpr(
        b"d" * len(inputs),
        b"b" + b"d" * temporaries,
        bytes(code),
        [node.number for node in constants],
        tuple(f"v{k}" for k in range(len(inputs))),
    )
    return program


def _instructions(node: Node, store: int, operands: list[int], flag: int) -> list[int]:
    """Four bytes each: opcode, result, two operands. A third operand follows in a `noop`."""
    opcodes, name = interpreter.opcodes, node.data.numexpr
    noop = opcodes[b"noop"]
    if node.data.is_branch:
        a, b, yes, no = operands
        compare = [opcodes[f"{name}_bdd".encode()], flag, a, b]
        return [*compare, opcodes[b"where_dbdd"], store, flag, yes, noop, no, _NONE, _NONE]
    if node.op == "pow" and (exponent := node.args[1].number) in MULTIPLIED_OUT:
        # Square and multiply: several times quicker than pow.
        code, power = [], operands[0]
        for digit in f"{int(exponent or 0):b}"[1:]:
            code += [opcodes[b"mul_ddd"], store, power, power]
            code += [opcodes[b"mul_ddd"], store, store, operands[0]] * int(digit)
            power = store
        return code
    signature = "d" * (len(operands) + 1)
    key = f"{name}_{signature}".encode()
    if key in opcodes:
        return [opcodes[key], store, *operands, _NONE][:4]
    call = [opcodes[f"func_{signature}n".encode()], store, *operands]
    function = interpreter.funccodes[key]
    return [*call, function] if len(operands) == 1 else [*call, noop, function, _NONE, _NONE]
