"""A model as a co-simulation FMU: its C source, the description of its variables, and binaries."""

import tempfile
import uuid
import zipfile
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from fnarx_cli.data.units import in_base_units
from fnarx_cli.export.binaries import build_libraries
from fnarx_cli.export.names import distinct, printable
from fnarx_cli.export.outline import MARKS, Channel, Outline
from fnarx_cli.export.source import VERSION, render

_SOURCES = ("model.c", "fmu.c")
_BASE_UNITS = {
    "kilogram": "kg",
    "meter": "m",
    "second": "s",
    "ampere": "A",
    "kelvin": "K",
    "mole": "mol",
    "candela": "cd",
    "radian": "rad",
}


@dataclass(frozen=True)
class _Variable:
    """Its value reference is its place in ``_variables``, as ``fmu.c`` expects."""

    name: str
    causality: str
    description: str
    unit: str = ""
    start: float | bool | None = None
    boolean: bool = False


def write_fmu(outline: Outline, path: Path, fmi: int, all_platforms: bool | None) -> None:
    variables = _variables(outline)
    token = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, f'{outline.digest} {outline.name} {fmi} {VERSION}')}}}"
    starts = [variable.start for variable in variables if variable.start is not None and not variable.boolean]
    files = {
        f"sources/{name}": render(f"{name}.j2", outline, header="model.h", fmi=fmi, token=token, starts=starts)
        for name in ("model.h", *_SOURCES)
    }
    files["modelDescription.xml"] = _text(_description(outline, variables, fmi, token))
    if fmi == 3:
        files["sources/buildDescription.xml"] = _text(_build_description(outline.name))
    with tempfile.TemporaryDirectory(prefix="fnarx-") as scratch:
        folder = Path(scratch)
        (folder / "sources").mkdir()
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")
        sources = [folder / "sources" / name for name in _SOURCES]
        libraries = build_libraries(sources, outline.name, fmi, all_platforms)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in sorted((files | libraries).items()):
            entry = zipfile.ZipInfo(name)  # with a fixed date, so that the same model gives the same file
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)


def _variables(outline: Outline) -> list[_Variable]:
    def of(channel: Channel, causality: str, start: float | None = None) -> _Variable:
        trained = "Trained from {:.6g} to {:.6g}".format(*channel.trained)
        return _Variable(channel.name, causality, trained, channel.unit, start)

    first = outline.model.first_values
    return [
        *(of(c, "input", min(max(0.0, c.trained[0]), c.trained[1])) for c in outline.inputs),
        *(of(c, "parameter", sum(c.trained) / 2) for c in outline.parameters),
        *(
            _Variable(f"start_{c.name}", "parameter", "The first sample, unless at rest", c.unit, first[c.name])
            for c in outline.outputs
        ),
        *(of(c, "output") for c in outline.outputs),
        _Variable("time", "independent", "The master's time", "s"),
        _Variable("start_at_rest", "parameter", "Start in equilibrium with the first inputs", "", True, boolean=True),
        *(_Variable(mark, "output", f"True once {meaning}", boolean=True) for mark, meaning in MARKS.items()),
        _Variable("undersampled", "output", "True once the master's steps have skipped changing inputs", boolean=True),
        _Variable(
            "hold_inputs", "parameter", "The inputs are meant to be held in a long step", "", False, boolean=True
        ),
    ]


def _names(outline: Outline, variables: list[_Variable]) -> list[str]:
    """Each variable's name. A channel keeps its own, and a variable that the FMU adds gives way to it."""
    first_outputs = len(outline.inputs) + len(outline.parameters)
    outputs = first_outputs + len(outline.outputs)
    channels = {*range(first_outputs), *range(outputs, outputs + len(outline.outputs))}
    order = sorted(range(len(variables)), key=lambda k: k not in channels)
    names = dict(zip(order, distinct(printable(variables[k].name) for k in order), strict=True))
    return [names[k] for k in range(len(variables))]


def _description(outline: Outline, variables: list[_Variable], fmi: int, token: str) -> Element:
    step = repr(outline.model.dt)
    root = Element(
        "fmiModelDescription",
        {"guid" if fmi == 2 else "instantiationToken": token},
        fmiVersion=f"{fmi}.0",
        modelName=outline.name,
        description=f"A surrogate with a time step of {step} s. After a step, the outputs are those of the last sample "
        f"before its end. Model digest: {outline.digest}",
        generationTool=f"fnarx {VERSION}",
        variableNamingConvention="flat",
    )
    state = "FMUstate" if fmi == 2 else "FMUState"
    abilities = ["canHandleVariableCommunicationStepSize", f"canGetAndSet{state}", f"canSerialize{state}"]
    interface = SubElement(root, "CoSimulation", dict.fromkeys(abilities, "true"), modelIdentifier=outline.name)
    if fmi == 2:
        interface.set("canNotUseMemoryManagementFunctions", "true")
        SubElement(interface, "SourceFiles").extend(Element("File", name=name) for name in _SOURCES)
    else:
        interface.set("fixedInternalStepSize", step)
    SubElement(root, "UnitDefinitions").extend(map(_unit, sorted({v.unit for v in variables if v.unit})))
    categories = (Element("Category", name=f"logStatus{status}") for status in ("Warning", "Error"))
    SubElement(root, "LogCategories").extend(categories)
    SubElement(root, "DefaultExperiment", startTime="0", stopTime=repr(1000 * outline.model.dt), stepSize=step)
    listed = SubElement(root, "ModelVariables")
    for reference, (variable, name) in enumerate(zip(variables, _names(outline, variables), strict=True)):
        listed.append(_variable(variable, name, reference, fmi))
    # An output never changes as an input is set, but only by a step. Its first value depends on all of them.
    outputs = [reference for reference, variable in enumerate(variables) if variable.causality == "output"]
    structure = SubElement(root, "ModelStructure")
    for kind, dependencies in (("Output", {"dependencies": ""}), ("InitialUnknown", {})):
        if fmi == 2:
            SubElement(structure, f"{kind}s").extend(
                Element("Unknown", dependencies, index=str(k + 1)) for k in outputs
            )
        else:
            structure.extend(Element(kind, dependencies, valueReference=str(k)) for k in outputs)
    return root


def _variable(variable: _Variable, name: str, reference: int, fmi: int) -> Element:
    varying = "discrete" if variable.boolean else "continuous"
    common = {
        "name": name,
        "valueReference": str(reference),
        "description": variable.description,
        "causality": variable.causality,
        "variability": "fixed" if variable.causality == "parameter" else varying,
    }
    typed = {"unit": printable(variable.unit)} if variable.unit else {}
    if variable.start is not None:
        typed["start"] = str(variable.start).lower()
    if fmi == 3:
        return Element("Boolean" if variable.boolean else "Float64", common | typed)
    element = Element("ScalarVariable", common)
    SubElement(element, "Boolean" if variable.boolean else "Real", typed)
    return element


def _unit(unit: str) -> Element:
    """A unit that is not understood keeps its name, and has no definition."""
    element = Element("Unit", name=printable(unit))
    if (found := in_base_units(unit)) and found[0].keys() <= _BASE_UNITS.keys():
        powers, factor, offset = found
        exponents = {_BASE_UNITS[base]: str(power) for base, power in powers.items()}
        SubElement(element, "BaseUnit", exponents, factor=repr(factor), offset=repr(offset))
    return element


def _build_description(name: str) -> Element:
    root = Element("fmiBuildDescription", fmiVersion="3.0")
    files = SubElement(SubElement(root, "BuildConfiguration", modelIdentifier=name), "SourceFileSet", language="C99")
    files.extend(Element("SourceFile", name=source) for source in _SOURCES)
    return root


def _text(root: Element) -> str:
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'
