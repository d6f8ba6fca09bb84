"""Which blood group may be given for which, by ABO and RhD.

The tables are those of Australian Red Cross Lifeblood: red cells as on its page "Component compatibility"
(lifeblood.com.au/health-professionals/products/component-compatibility), and plasma as on "Plasma compatibility"
(transfusion.com.au/blood_basics/compatibility/plasma). They serve to plan stock. They know no other antigen, and
do not replace a patient's cross-match or a service's own policy.
"""

from collections.abc import Iterable
from itertools import permutations

from carechain.io.blood import components, split_product
from carechain.io.names import fold

__all__ = ["compatible", "component_of", "group_of", "mismatch", "standard_pairs"]

# For each patient's group, the groups that they may be given.
_RED_CELLS = {
    "O-": ("O-",),
    "O+": ("O+", "O-"),
    "A-": ("A-", "O-"),
    "A+": ("A+", "A-", "O+", "O-"),
    "B-": ("B-", "O-"),
    "B+": ("B+", "B-", "O+", "O-"),
    "AB-": ("AB-", "A-", "B-", "O-"),
    "AB+": ("AB+", "AB-", "A+", "A-", "B+", "B-", "O+", "O-"),
}
_PLASMA = {"O": ("O", "A", "B", "AB"), "A": ("A", "AB"), "B": ("B", "AB"), "AB": ("AB",)}
# What is needed, and another component that some services give for it.
_OVERLAPPING = {("red cells", "whole blood"), ("plasma", "whole blood"), ("cryoprecipitate", "plasma")}


def group_of(product: str) -> str:
    """The group in a product's name: `O-` for `RBC 0 Rh neg`, `AB` for `AB plasma`. Empty if it has none."""
    return split_product(product)[1]


def component_of(product: str) -> str:
    """`red cells`, `plasma`, `platelets`, `cryoprecipitate` or `whole blood`. Empty unless the name says just one."""
    named = components(product)
    return named[0] if len(named) == 1 else ""


def compatible(component: str, needed: str, given: str) -> bool:
    """Whether the standard table lets a patient of one group have a unit of another.

    Parameters
    ----------
    component : {"red cells", "plasma"}
    needed, given : str
        Groups as `group_of` writes them. RhD does not count for plasma. Red cells without it are judged by ABO if
        both lack it, and else as the worse of the two types.
    """
    if component == "plasma":
        return _abo(given) in _PLASMA[_abo(needed)]
    if component != "red cells":
        raise ValueError(f"there is a table for red cells and for plasma, and none for {component!r}")
    if needed == _abo(needed) and given == _abo(given):
        return f"{given}+" in _RED_CELLS[f"{needed}+"]
    patient = needed if needed in _RED_CELLS else f"{needed}-"
    unit = given if given in _RED_CELLS else f"{given}+"
    return unit in _RED_CELLS[patient]


def _abo(group: str) -> str:
    return group.rstrip("+-")


def standard_pairs(products: Iterable[str], component: str) -> list[tuple[str, str]]:
    """Each product of this component, with each that the standard table lets stand in for it.

    The two names must be the same but for their groups, so plain red cells never stand in for irradiated ones.
    """
    typed = [name for name in products if component_of(name) == component and group_of(name)]
    return [
        (needed, given)
        for needed, given in permutations(typed, 2)
        if fold(split_product(needed)[0]) == fold(split_product(given)[0])
        and compatible(component, group_of(needed), group_of(given))
    ]


def mismatch(needed: str, given: str) -> tuple[str, bool]:
    """What speaks against giving one product for another, as far as their names show.

    Returns
    -------
    reason : str
        Words that can follow "it". Empty if nothing does.
    never : bool
        Whether no service would do it. The rest are matters of policy, such as RhD-positive red cells for an
        RhD-negative man, or group A plasma when there is no AB.
    """
    wanted, issued = component_of(needed), component_of(given)
    patient, unit = group_of(needed), group_of(given)
    crosses = bool(wanted and issued and wanted != issued)
    if crosses and (wanted, issued) not in _OVERLAPPING:
        return f"gives {issued} for {wanted}", True
    has_cells = (issued or wanted) in ("red cells", "whole blood")
    if patient and unit:
        if has_cells and not compatible("red cells", _abo(patient), _abo(unit)):
            return "gives ABO-incompatible red cells", True
        if (issued or wanted) in ("plasma", "whole blood") and not compatible("plasma", patient, unit):
            return "gives ABO-incompatible plasma", not has_cells and _abo(unit) == "O"
        if (issued or wanted) not in ("plasma", "cryoprecipitate") and patient[-1] == "-" and unit[-1] != "-":
            return "gives RhD-positive units to RhD-negative patients", False
        if not (wanted or issued or compatible("red cells", _abo(patient), _abo(unit))):
            return "is ABO-incompatible if these are red cells, which their names do not say", False
    elif patient and (has_cells or wanted == "plasma"):
        return "gives units of no stated group", False
    if crosses:
        return f"gives {issued} for {wanted}", False
    if "irrad" in fold(needed) and "irrad" not in fold(given):
        return "gives units that are not irradiated", False
    return "", False
