"""Check the text of a model file for what HiGHS would pass over in silence, and mend what is plainly meant.

Mending never adds or removes a line, so that line numbers in messages are those of the caller's file.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

SPACE = "\N{OPEN BOX}"  # Stands for a space within a name, while HiGHS reads.
_SECTIONS = ("NAME", "OBJSENSE", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
_FIXED_NAMES = (4, 12), (14, 22), (39, 47)  # The columns of a fixed-format line that hold names.
_FIXED_GAPS = 0, 3, 12, 13, 22, 23, 36, 37, 38, 47, 48
_VALUED_BOUNDS = ("UP", "LO", "FX", "LI", "UI", "SC", "SI")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"


class Mended(NamedTuple):
    text: str
    maximise: bool | None  # None leaves the sense to HiGHS.
    constant: float = 0.0  # To add to the objective.
    constant_sign: float = 1.0  # To multiply the constant that HiGHS finds.
    notes: tuple[str, ...] = ()


def _sense(word: str, number: int) -> bool:
    if not re.fullmatch(r"(?i)(max|min)(imi[sz]e|imum)?", word):
        raise ValueError(f"line {number}: the objective's sense must be MAX or MIN; got {word!r}")
    return word.lower().startswith("max")


def _sections(lines: list[str]) -> Iterator[tuple[int, str, bool]]:
    """For each line that is not blank or a comment: its index, its section, and whether it is the heading."""
    section = ""
    for index, line in enumerate(lines):
        if (words := line.split()) and not line.startswith("*"):
            word = words[0].upper()
            alone = len(words) == 1 and not (section == "OBJSENSE" and word.startswith("M"))
            heading = (word in _SECTIONS and alone) or (not line[0].isspace() and (alone or word in _SECTIONS[:2]))
            section = word if heading else section
            yield index, section, heading


def _is_well_formed(section: str, words: list[str]) -> bool:
    if section == "ROWS":
        return len(words) == 2
    numbers = [bool(re.fullmatch(f"(?i){_NUMBER}|[-+]?inf(inity)?", word)) for word in words]
    if section == "BOUNDS":
        return len(words) in (3, 4) and numbers[-1] if words[0].upper() in _VALUED_BOUNDS else 2 <= len(words) <= 4
    if section in ("COLUMNS", "RHS", "RANGES") and "'MARKER'" not in words:
        return len(words) in ((3, 5) if section == "COLUMNS" else (2, 3, 4, 5)) and all(numbers[:0:-2])
    return True


def _with_joined_names(line: str) -> str:
    if all(line[k : k + 1].strip() == "" for k in _FIXED_GAPS):
        for start, stop in _FIXED_NAMES:
            name = line[start:stop]
            line = line[:start] + name.strip().replace(" ", SPACE).ljust(len(name)) + line[stop:]
    return line


def mend_mps(text: str) -> Mended:
    lines, notes = text.split("\n"), []
    body = [(index, section) for index, section, heading in _sections(lines) if not heading]
    if not all(_is_well_formed(section, lines[index].split()) for index, section in body):
        for index, _ in body:  # Fixed format allows spaces in names.
            lines[index] = _with_joined_names(lines[index])
    comment = re.search(r"(?im)^\*\s*SENSE\s*:\s*(\w+)", text)  # PuLP's way.
    maximise = None if comment is None else _sense(comment[1], text.count("\n", 0, comment.start()) + 1)
    columns, sets = set[str](), dict[str, str]()
    for index, section, heading in list(_sections(lines)):
        words, where = lines[index].split(), f"line {index + 1}"
        if section == "OBJSENSE":
            maximise, lines[index] = _sense(words[-1], index + 1) if words[heading:] else maximise, "*"
        elif heading and section not in _SECTIONS:
            raise ValueError(f"{where}: the section {words[0]} is not part of a plain linear program")
        elif heading:
            lines[index] = " ".join([section, *words[1:]])
        elif not _is_well_formed(section, words):
            commas = [word for word in words if re.fullmatch(r"[-+]?[\d.]*,\d+([eE][-+]?\d+)?", word)]
            cause = (
                f"{commas[0]} has a comma; write numbers with a decimal point alone"
                if commas
                else (f"{' '.join(words)!r} is not an entry of {section}. A name may hold spaces only in fixed format")
            )
            raise ValueError(f"{where}: {cause}")
        elif section == "COLUMNS":
            columns.add(words[0])
        elif section in ("ROWS", "BOUNDS"):
            lines[index] = " " + " ".join([words[0].upper(), *words[1:]])
        if section == "BOUNDS" and not heading:
            valued = words[0].upper() in _VALUED_BOUNDS or len(words) == 4
            if (name := words[-1 - valued]) not in columns:
                raise ValueError(f"{where}: BOUNDS names the column {name!r}, which COLUMNS does not declare")
            words = words[1:] if len(words) - valued == 3 else []
        elif section not in ("RHS", "RANGES") or len(words) % 2 == 0:
            words = []
        if words and not heading and sets.setdefault(section, words[0]) != words[0]:
            raise ValueError(f"{where}: {section} has a second set, {words[0]!r}, beside {sets[section]!r}; keep one")
    # GLPK reads a right-hand side of the objective as its constant, where others read minus its constant.
    from_glpk = bool(re.match(r"\* Problem:.*\n\* Class:", text))
    if from_glpk and maximise is None:
        notes.append(
            "GLPK does not write the objective's sense to MPS files; it is minimised unless --sense says otherwise"
        )
    return Mended("\n".join(lines), maximise, constant_sign=-1.0 if from_glpk else 1.0, notes=tuple(notes))


def mend_lp(text: str) -> Mended:
    code = re.sub(r"(?s)\\\*.*?\*\\|\\[^\n]*", lambda comment: "\n" * comment[0].count("\n"), text)
    if re.search(r"(?m);\s*(//.*)?$", code) and not re.search(r"(?im)^\s*end\s*$", code):
        raise ValueError("it is in lp_solve's dialect. Only the CPLEX LP dialect is read; lp_solve -wfmps converts it")
    if comma := re.search(r"(?<![^\s<>=+:-])\d+,\d+", code):
        number = code.count("\n", 0, comma.start()) + 1
        raise ValueError(f"line {number}: {comma[0]} has a comma; write numbers with a decimal point alone")
    constant = re.search(rf"\\\*\s*constant term\s*=\s*({_NUMBER})\s*\*\\", text)  # GLPK's way.
    notes, parts = [], re.split(r"(?im)^\s*bounds?\s*$", code, maxsplit=1)
    name = r"[^\s\d.<>=+:*-][^\s<>=+:*-]*"
    used = set(re.findall(name, re.sub(rf"(?<![^\s<>=+:*-]){_NUMBER}", " ", parts[0])))
    for offset, line in enumerate(parts[1].split("\n") if parts[1:] else []):
        if len(words := re.sub(rf"(?i)(?<![^\s<>=+-])({_NUMBER}|inf(inity)?\b)", " 0 ", line).split()) < 2:
            if words:
                break  # The next section.
            continue
        for unused in set(re.findall(name, " ".join(words))) - used - {"free", "Free", "FREE"}:
            number = code.count("\n") - parts[1].count("\n") + offset + 1
            notes.append(
                f"line {number}: {unused!r} has a bound but is in no row and not in the objective; is it misspelt?"
            )
    return Mended(code, None, float(constant[1]) if constant else 0.0, notes=tuple(notes))
