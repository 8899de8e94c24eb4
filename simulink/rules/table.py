"""The table of rules, and the check that a rule understands all of a block's settings.

A rule is a function of a `Context` that returns the block's outputs. `rule` enters it.
"""

import re
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from gridloop.simulink.reading import Node
from gridloop.simulink.rules.context import Context, Signal, squeezed

# How a block takes part in time. All but the first two read its SampleTime.
CONTINUOUS, CONSTANT, SOURCE, FOLLOWS, SAMPLED = (
    "continuous",
    "constant",
    "source",
    "follows",
    "sampled",
)

# Looks, code generation, fixed point and the solver's tuning, none of which changes a result here
_IDLE = re.compile(
    r"""BlockType|Name|SID|Ports|Position|ZOrder|Orientation|Block(Mirror|Rotation)|Name(Loc|Pla).*
    |.*Color|Font.*|ShowName|DropShadow|HideAutomaticName|AttributesFormatString|Description|Tag
    |Priority|Icon.*|Display.*|Content.*|Commented|Source(Block|Type|Product.*)|Library.*|UserData.*
    |Mask.*|.*Fcn|.*RTW.*|CodeGen.*|HDL.*|RequirementInfo|PreserveConstantTs|InputPortMap|Opaque
    |.*(Out|Param|Table|Dimension\d+|Coef|Gain)(Min|Max)|.*DataType(Str|Mode)?|.*Scaling(Mode)?
    |LockScale|RndMeth|SaturateOnIntegerOverflow|DoSatur|ConRadixGroup|InputSameDT|DataTypeOverride.*
    |MinMaxOverflowLogging|ShowAdditionalParam|ZeroCross|AbsoluteTolerance|LinearizeAsGain
    |.*StateAttributes|.*State(Name|Identifier|SignalObject.*|StorageClass)|.*MustResolveToSignalObject
    |Realization|ParameterTunability|HasFrameUpgradeWarning|InternalRulePriority|Diagnostic.*
    |Remove.*|FramePeriod|IgnoreLimit|ShowPortLabels|.*Variant|FunctionWithSeparateData
    |SystemSampleTime|GeneratePreprocessorConditionals|MultiThreadCoSim|OutputSignalType""",
    re.VERBOSE,
)
_LIBRARIES = re.compile(
    r"(simulink\w*|pid_lib|slpidlib|cstblocks|commchan\d|dspstat\d|powerlib\w*|sps\w*)(/|$)"
)
_DOUBLE = re.compile(r"inherit.*|same.*|double|auto|bool.*|logical.*|allports.*")
_ALWAYS = (
    "SamplingMode=Sample based|auto; InputProcessing=Elements*|Inherited; VectorParams1D=on|off"
)

Timed = str | Callable[[Context], tuple[str, float]]
Function = TypeVar("Function", bound=Callable[[Context], Signal | list[Signal]])


class Rule(NamedTuple):
    make: Callable[[Context], Signal | list[Signal]]
    defaults: dict[str, str]
    only: dict[str, list[str]]
    idle: re.Pattern[str]
    timing: Timed
    aliases: dict[str, str]


RULES: dict[str, Rule] = {}


def rule(
    types: str,
    defaults: str = "",
    *,
    only: str = "",
    idle: str = "",
    timing: Timed = FOLLOWS,
    aliases: str = "",
) -> Callable[[Function], Function]:
    """Enter a rule for these types of block, or for library blocks of these names after a /.

    Args:
        defaults: Each key that the rule reads, as in "Time=1; Before=0", with the value that
            files omit.
        only: Keys that must have one of some values, as in "ExternalReset=none|off".
        idle: A pattern for further keys that cannot change the result.
        timing: One of the words above, or a function that gives one with the sample time.
        aliases: Other names of keys, as in "InitialValue=Before".
    """

    def enter(make: Function) -> Function:
        known = {"SampleTime": "-1"} | _pairs(defaults)
        allowed = {key: text.split("|") for key, text in _pairs(f"{_ALWAYS}; {only}").items()}
        found = Rule(make, known, allowed, re.compile(idle), timing, _pairs(aliases))
        RULES.update(dict.fromkeys(map(squeezed, types.split(", ")), found))
        return make

    return enter


def rule_for(node: Node) -> Rule | None:
    """A library block is known by its name, and only in one of the MathWorks' libraries."""
    library, slash, name = node.type.rpartition("/")
    if slash and not _LIBRARIES.match(library):
        return None
    return RULES.get(squeezed(slash + name))


def settings_of(node: Node, rule: Rule) -> dict[str, str]:
    """The block's own, else the file's defaults, else the rule's."""
    given = node.defaults | node.own
    renamed = [{rule.aliases.get(k, k): v for k, v in t.items()} for t in (node.defaults, node.own)]
    return given | rule.defaults | renamed[0] | renamed[1]


def objections(c: Context, rule: Rule) -> list[str]:
    found = []
    for key, text in c.settings.items():
        if key in rule.only:
            try:
                c.choice(key, *rule.only[key])
            except ValueError as error:
                found.append(f"{error} Change it in Simulink, or replace the block.")
        elif key.endswith(("DataTypeStr", "DataTypeMode")) and not rule.idle.fullmatch(key):
            if squeezed(text) == "single":
                c.note("Single precision is taken as double")
            elif not _DOUBLE.fullmatch(squeezed(text)):
                found.append(f"{key} is {text[:60]!r}, but signals are doubles. Make it double.")
        elif key in c.node.own and not _is_known(key, rule):
            found.append(f"Its setting {key[:60]!r} is not understood. Reset it in Simulink.")
    return found


def _is_known(key: str, rule: Rule) -> bool:
    listed = key in rule.defaults or key in rule.aliases
    return bool(listed or _IDLE.fullmatch(key) or rule.idle.fullmatch(key))


def _pairs(text: str) -> dict[str, str]:
    pairs = (pair.strip().partition("=") for pair in text.split(";") if pair.strip())
    return {key: value for key, _, value in pairs}
