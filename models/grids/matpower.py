"""Reading a MATPOWER case file. Each statement is either understood or refused."""

import re
import textwrap

import numpy as np

from gridloop.formats import matlab
from gridloop.formats.matlab import NUMBER, Statement, Table
from gridloop.models.grids.case import BASE_KV, BR_R, BR_X, PD, QD, Case

_NEEDED = ("baseMVA", "bus", "gen", "branch")
_DC_STATUS = 2
_DC_POWERS = [3, 4, 5, 6, 15]  # the flows at both ends, and the constant loss
_DC_REFUSAL = (
    "a DC line carries power, but only AC networks are solved. Set its status to 0, and enter its "
    "flows as loads at its two ends."
)

# Equipment of MATPOWER's extensions, MatACDC and PowerModels, which a plain AC flow would miss.
_EQUIPMENT = re.compile(r"(bus|conv|branch)dc|dc(bus|conv|branch)|\w+3p|buslink|storage|switch")

# The names are given by position, so only this order gives them their usual meaning.
_COLUMN_NAMES = {
    "idx_bus": "PQ,PV,REF,NONE,BUS_I,BUS_TYPE,PD,QD,GS,BS,BUS_AREA,VM,VA,BASE_KV,ZONE,VMAX,VMIN,"
    "LAM_P,LAM_Q,MU_VMAX,MU_VMIN,",
    "idx_brch": "F_BUS,T_BUS,BR_R,BR_X,BR_B,RATE_A,RATE_B,RATE_C,TAP,SHIFT,BR_STATUS,PF,QF,PT,QT,"
    "MU_SF,MU_ST,ANGMIN,ANGMAX,MU_ANGMIN,MU_ANGMAX,",
}


def read_case(path: str) -> Case:
    if path.lower().endswith(".mat"):
        return _read_binary(path)
    tables: dict[str, Table] = {}
    scalars: dict[str, float] = {}
    struct, outputs = "mpc", dict[str, str]()
    for i, statement in enumerate(matlab.statements(path)):
        code = statement.code
        header = re.fullmatch(r"function\b([\w\s,\[\]]*)=\s*[\w.-]+\s*(\(\s*\))?", code)
        if i == 0 and header and (names := re.findall(r"\w+", header[1])):
            # Version 1 returns the tables one by one.
            struct, outputs = names[0], dict(zip(names, _NEEDED, strict=False)) if names[1:] else {}
            outputs |= dict.fromkeys(names[4:], "")
        elif code in ("return", "end", "endfunction"):
            break
        elif target := re.match(r"(\w+)((?:\.\w+)*)\s*=\s*", code):
            if target[1] == struct and target[2] and not outputs:
                _assign(tables, target[2][1:], statement, target.end())
            elif target[1] in outputs and not target[2]:
                _assign(tables, outputs[target[1]], statement, target.end())
            else:
                _convert(tables, scalars, statement, struct)
        else:
            _convert(tables, scalars, statement, struct)
    if missing := [name for name in _NEEDED if name not in tables]:
        raise ValueError(f"{path} is not a whole MATPOWER case: it sets no {missing[0]}. Add it.")
    base, bus, gen, branch = (tables[name].values for name in _NEEDED)
    lines = {name: table.lines for name, table in tables.items()}
    return Case(path, base.item(), bus, gen, branch, lines)


def _read_binary(path: str) -> Case:
    """The one struct with a bus table, or in version 1 the file's own variables."""
    variables = matlab.variables(path)
    structs = {n: v for n, v in variables.items() if isinstance(v, dict) and "bus" in v}
    if len(structs) > 1 and "mpc" not in structs:
        raise ValueError(f"{path} holds several cases: {', '.join(structs)}. Name yours mpc.")
    fields = structs.get("mpc", next(iter(structs.values()), variables))
    for name, value in fields.items():
        if _EQUIPMENT.fullmatch(name) and np.size(value):
            raise ValueError(f"{path}: {_unmodelled(name)}")

    def table(name: str) -> np.ndarray:
        value = np.asarray(fields.get(name, "absent"))
        if (
            value.dtype.kind not in "iuf"
            or value.ndim > 2
            or not (value.size or name in ("branch", "dcline"))
        ):
            raise ValueError(f"{path} is not a whole MATPOWER case: it sets no {name}. Add it.")
        return np.atleast_2d(value).astype(float)

    base, bus, gen, branch = map(table, _NEEDED)
    if not (base.size == 1 and 0 < base.item() < np.inf):
        raise ValueError(f"{path}: baseMVA must be one number above 0.")
    if np.size(fields.get("dcline", [])) and any(map(_carries_power, table("dcline"))):
        raise ValueError(f"{path}: {_DC_REFUSAL}")
    return Case(path, base.item(), bus, gen, branch)


def _carries_power(dc_line: np.ndarray) -> bool:
    powers = dc_line[[column for column in _DC_POWERS if column < len(dc_line)]]
    return len(dc_line) <= _DC_STATUS or bool(dc_line[_DC_STATUS] and powers.any())


def _unmodelled(field: str) -> str:
    return (
        f"{field} is equipment that this power flow does not model. Remove it, and enter its "
        "power as loads."
    )


def _assign(tables: dict[str, Table], field: str, statement: Statement, offset: int) -> None:
    value = statement.code[offset:]
    if field in _NEEDED:
        tables[field] = matlab.table(statement, offset)
        values = tables[field].values
        if not values.size and field != "branch":
            raise statement.error(f"{field} is empty. A power flow needs it.")
        if field == "baseMVA" and not (values.size == 1 and 0 < values.item() < np.inf):
            raise statement.error("baseMVA must be one number above 0.")
    elif field == "dcline":
        values, lines = matlab.table(statement, offset)
        for row, line in zip(values, lines, strict=True):
            if _carries_power(row):
                raise statement._replace(line=line).error(_DC_REFUSAL)
    elif field == "version" and value.strip('"') not in ("1", "2"):
        raise statement.error(f"only versions 1 and 2 of the format are read, not {value:.20}.")
    elif _EQUIPMENT.fullmatch(field) and value.strip("[]{}; \t\r\n"):
        raise statement.error(_unmodelled(field))
    elif field.partition(".")[0] in _NEEDED or not matlab.is_literal(value):
        raise _is_code(statement)


def _convert(
    tables: dict[str, Table], scalars: dict[str, float], statement: Statement, struct: str
) -> None:
    """Recognise the few statements with which MATPOWER's feeders convert ohms, kW and kVA."""
    code = re.sub(r"\s", "", re.sub(r"(?<=\w)\s+(?=\w)", ",", statement.code))
    code = re.sub(rf"\b{struct}\.", "mpc.", code) if struct == "mpc" or "mpc" not in code else ""
    names = re.fullmatch(r"\[([\w,]+)\]=(\w+)", code)
    if code == "define_constants" or (
        names and _COLUMN_NAMES.get(names[2], "").startswith(names[1] + ",")
    ):
        return
    try:
        with np.errstate(all="raise"):
            if not _converted(code, {name: t.values for name, t in tables.items()}, scalars):
                raise _is_code(statement)
    except (LookupError, ArithmeticError):
        raise statement.error(
            "this conversion of units uses a value that is missing, 0 or out of range. Set it."
        ) from None


def _converted(code: str, mpc: dict[str, np.ndarray], scalars: dict[str, float]) -> bool:
    def matches(pattern: str) -> re.Match[str] | None:
        return re.fullmatch(re.escape(pattern).replace("@", f"({NUMBER})"), code)

    if found := re.fullmatch(rf"(?:Vbase|Sbase|pf)=({NUMBER})", code):
        scalars[code.partition("=")[0]] = matlab.value(found[1])
    elif found := matches("Vbase=mpc.bus(1,BASE_KV)*@"):
        scalars["Vbase"] = mpc["bus"][0, BASE_KV] * matlab.value(found[1])
    elif found := matches("Sbase=mpc.baseMVA*@"):
        scalars["Sbase"] = mpc["baseMVA"].item() * matlab.value(found[1])
    elif matches("mpc.branch(:,[BR_R,BR_X])=mpc.branch(:,[BR_R,BR_X])/(Vbase^2/Sbase)"):
        mpc["branch"][:, [BR_R, BR_X]] /= scalars["Vbase"] ** 2 / scalars["Sbase"]
    elif found := matches("mpc.bus(:,[PD,QD])=mpc.bus(:,[PD,QD])/@"):
        mpc["bus"][:, [PD, QD]] /= matlab.value(found[1])
    elif matches("mpc.bus(:,QD)=mpc.bus(:,PD)*sin(acos(pf))"):
        mpc["bus"][:, QD] = mpc["bus"][:, PD] * np.sin(np.arccos(scalars["pf"]))
    elif matches("mpc.bus(:,PD)=mpc.bus(:,PD)*pf"):
        mpc["bus"][:, PD] *= scalars["pf"]
    else:
        return False
    return True


def _is_code(statement: Statement) -> ValueError:
    shown = textwrap.shorten(statement.code[:200], 60, placeholder=" ...")
    return statement.error(
        f"{shown!r} is not case data, and a file is never executed. Remove it, or run the file in "
        "MATLAB or Octave and save the result with MATPOWER's savecase."
    )
