"""Small Simulink models, written in each container.

A system is a dict from names to blocks. A block is `B(type, *sources, **settings)`, where a
source is a name, a name with the number of its output, or None for an input with no line.
"""

import itertools
import zipfile
from xml.sax.saxutils import escape, quoteattr

CONTAINERS = ["classic", "slx", "nested slx", "package"]


def B(kind, /, *sources, inside=None, mask=None, code="", signal=None, **settings):
    if "/" in kind:
        kind, settings = "Reference", settings | {"SourceBlock": kind}
    return kind, sources, inside, mask, code, signal, settings


def _lines(system):
    for name, block in system.items():
        for port, source in enumerate(block[1], 1):
            if source is not None:
                start, number = (source, 1) if isinstance(source, str) else source
                yield start, number, name, port, system[start][5]


def _quoted(text):
    return '"' + str(text).replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def _section(name, settings, inner=""):
    listed = "".join(f"{key} {_quoted(value)}\n" for key, value in settings.items())
    return f"{name} {{\n{listed}{inner}}}\n"


def _classic(system):
    text = ""
    for name, (kind, _, inside, mask, code, _, settings) in system.items():
        own = {"BlockType": kind, "Name": name} | settings
        if mask:
            own["MaskVariables"] = "".join(f"{n}=@{i};" for i, n in enumerate(mask, 1))
            own |= {"MaskValueString": "|".join(mask.values()), "MaskInitialization": code}
        text += _section("Block", own, _classic(inside) if inside else "")
    for start, number, end, port, signal in _lines(system):
        branch = _section("Branch", {"DstBlock": end, "DstPort": port})
        text += _section(
            "Line", {"Name": signal or "", "SrcBlock": start, "SrcPort": number}, branch
        )
    return _section("System", {}, text)


def _p(settings):
    return "".join(f'<P Name="{key}">{escape(str(value))}</P>' for key, value in settings.items())


def _xml(system, parts, numbers):
    text, sids = "", dict(zip(system, numbers, strict=False))
    for name, (kind, _, inside, mask, code, _, settings) in system.items():
        text += (
            f'<Block BlockType="{kind}" Name={quoteattr(name)} SID="{sids[name]}">{_p(settings)}'
        )
        if mask:
            text += f"<Mask><Initialization>{escape(code)}</Initialization>"
            for key, value in mask.items():
                text += f'<MaskParameter Name="{key}"><Value>{value}</Value></MaskParameter>'
            text += "</Mask>"
        text += (_xml(inside, parts, numbers) if inside else "") + "</Block>"
    for start, number, end, port, signal in _lines(system):
        ends = {"Src": f"{sids[start]}#out:{number}", "Dst": f"{sids[end]}#in:{port}"}
        text += f"<Line>{_p(ends | {'Name': signal or ''})}</Line>"
    if parts is None:
        return f"<System>{text}</System>"
    name = f"system_{next(numbers)}"
    parts[f"simulink/systems/{name}.xml"] = f"<System>{text}</System>"
    return f'<System Ref="{name}"/>'


def write(folder, system, container="slx", solver=None, **settings):
    solver, path = {"StopTime": 2} | (solver or {}), folder / "model.mdl"
    if container == "classic":
        inner = _section("Simulink.SolverCC", solver) + _classic(system)
        path.write_text(_section("Model", settings, inner), encoding="utf-8")
        return path
    parts, nested = {}, container == "nested slx"
    body = _xml(system, None if nested else parts, itertools.count(1))
    config = f'<Object ClassName="Simulink.SolverCC">{_p(solver)}</Object>'
    if not nested:
        active = '<ConfigSet PartName="/simulink/configSet1.xml" Active="true"/>'
        parts["simulink/configSetInfo.xml"] = f'<a><ConfigSet PartName="/no.xml"/>{active}</a>'
        parts["simulink/configSet1.xml"], config = config, ""
    parts["simulink/blockdiagram.xml"] = f"<a><Model>{_p(settings)}{config}{body}</Model></a>"
    if container == "package":
        text = "".join(f"__MWOPC_PART_BEGIN__ /{name}\n{part}\n\n" for name, part in parts.items())
        path.write_text(f"__MWOPC_PACKAGE_BEGIN__\n{text}__MWOPC_PACKAGE_END__\n", encoding="utf-8")
        return path
    with zipfile.ZipFile(path := folder / "model.slx", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return path
