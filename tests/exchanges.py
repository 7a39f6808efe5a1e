"""What the devices exchange, read from the text of a compiled XLA program."""

import functools
import math
import re
from typing import NamedTuple

COLLECTIVES = ("all-gather", "all-reduce", "all-to-all", "collective-permute")


class Instruction(NamedTuple):
    name: str
    result: str
    operation: str
    mentions: list  # Its operands, and the computations that it calls.


def computations(text):
    """Each computation's instructions, in the order that they are scheduled."""
    return {
        name: [
            Instruction(*parts[:2], parts[2].removesuffix("-start"), re.findall(r"%([\w.-]+)", parts[3]))
            for parts in re.findall(r"%(\S+) = (.*?) ([a-z][a-z-]*)\((.*)", body)
        ]
        for name, body in re.findall(r"^(?:ENTRY )?%(\S+) \(.*?\{\n(.*?)^\}", text, re.DOTALL | re.MULTILINE)
    }


def survey(text):
    """The most entries in one exchange, the most loops round one, and the exchanges that could overtake another."""
    program = computations(text)

    def depth(instruction):
        """Of the loops round its deepest exchange. Negative if it has none."""
        inner = max((deepest(name) for name in instruction.mentions if name in program), default=-math.inf)
        return 0 if instruction.operation in COLLECTIVES else inner + (instruction.operation == "while")

    @functools.cache
    def deepest(name):
        return max(map(depth, program[name]))

    sizes, races = [], []
    for instructions in program.values():
        awaited, branches = {}, []
        for each in instructions:
            awaited[each.name] = set().union(*(awaited[name] | {name} for name in each.mentions if name in awaited))
            if depth(each) < 0:
                continue
            races += [(branch, each.name) for branch in branches if branch not in awaited[each.name]]
            if each.operation in COLLECTIVES:
                shapes = re.findall(r"\[([\d,]*)\]", each.result)
                sizes += [math.prod(map(int, filter(None, shape.split(",")))) for shape in shapes]
            else:
                branches.append(each.name)
    return {"largest exchange": max(sizes), "loops": max(map(deepest, program)), "races": races}
