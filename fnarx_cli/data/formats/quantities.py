"""Cells that hold a number with its unit, such as 5% or 12 kN."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.formats.columns import Column, Table, kept_as_text
from fnarx_cli.data.formats.numbers import decimal_mark, is_missing, is_number, number, split_quantity
from fnarx_cli.data.units import conversion, is_known
from fnarx_cli.errors import InputError

_PROBE = 50  # cells


def with_units_of_cells(table: Table, options: ReadOptions) -> Table:
    """The table with numbers for its columns of cells such as 5% or 12 kN. Labels such as 2a stay text."""
    for name, column in table.columns.items():
        if column.values is not None or kept_as_text(name, options, table.source):
            continue
        if any(cell.endswith("%") for cell in column.cells[:_PROBE]):
            table = with_quantities(table, name, options)
        elif _is_measured(next((cell for cell in column.cells if not is_missing(cell)), "")):
            with suppress(InputError):
                table = with_quantities(table, name, options)
    return table


def _is_measured(cell: str) -> bool:
    digits, unit = split_quantity(cell)
    return is_number(digits) and cell.endswith(f" {unit}") and unit.lower() not in ("am", "pm") and is_known(unit)


def with_quantities(table: Table, name: str, options: ReadOptions) -> Table:
    """The table with this column as numbers, if most of its cells are quantities: in its unit, or in the first's."""
    cells = table.columns[name].cells
    parts = [split_quantity(cell) for cell in cells]
    filled = [(digits, unit) for digits, unit in parts if not is_missing(digits)]
    stated = [unit for digits, unit in filled if unit and is_number(digits)]
    if not stated or 2 * sum(is_number(digits) for digits, _ in filled) <= len(filled):
        return table
    if len(set(stated)) > 1 and not any(map(is_known, set(stated))):
        return table  # words such as "2 bays" and "3 floors"
    target, digits = table.units.get(name) or stated[0], [digits for digits, _ in parts]
    comma = any("," in cell for cell in digits)
    decimal = options.decimal if options.decimal and comma else decimal_mark(digits, ",", table.source)
    values = []
    for row, (cell, unit) in enumerate(parts):
        if (value := number(cell, decimal)) is None:
            raise InputError(f"{table.place(row)}: '{cells[row]:.40}' in {name} is not a number. Repair it.")
        if not unit and name not in table.units and abs(value) > 0:
            raise InputError(f"{table.place(row)}: {cell} in {name} has no unit, unlike the others. Give it one.")
        if (factors := conversion(unit or target, target)) is None:
            raise InputError(
                f"{table.place(row)}: '{cells[row]:.40}' in {name} cannot be converted to {target}. Correct its unit."
            )
        values.append(value if factors == (1, 0) else float(f"{value * factors[0] + factors[1]:.15g}"))
    columns = table.columns | {name: Column(np.array(values), cells)}
    return replace(table, columns=columns, units=table.units | {name: target})
