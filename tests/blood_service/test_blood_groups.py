"""The standard tables, held to the rule of antigens and antibodies."""

from itertools import product

import pytest

from carechain.methods.blood_groups import compatible, component_of, group_of, mismatch, standard_pairs

ANTIGENS = {
    f"{abo}{sign}": set(abo.replace("O", "")) | ({"D"} if sign == "+" else set())
    for abo in ("O", "A", "B", "AB")
    for sign in "+-"
}


def antibodies(group):
    """Everyone has those against the A and B that they lack."""
    return {"A", "B"} - ANTIGENS[group]


@pytest.mark.parametrize(("patient", "donor"), list(product(ANTIGENS, repeat=2)))
def test_the_tables_follow_from_the_antigens(patient, donor):
    brings_no_foreign_antigen = ANTIGENS[donor] <= ANTIGENS[patient]
    attacks_no_cell = antibodies(donor).isdisjoint(ANTIGENS[patient])
    assert compatible("red cells", patient, donor) == brings_no_foreign_antigen
    assert compatible("plasma", patient, donor) == attacks_no_cell
    assert compatible("plasma", patient[:-1], donor[:-1]) == attacks_no_cell


def test_an_unknown_rhd_is_taken_at_its_worst():
    assert compatible("red cells", "A", "O") and compatible("red cells", "A", "O-")
    assert not compatible("red cells", "A", "O+") and not compatible("red cells", "A-", "O")
    with pytest.raises(ValueError, match="platelets"):
        compatible("platelets", "A+", "O+")


@pytest.mark.parametrize(
    ("name", "group"),
    [
        ("RBC O-", "O-"), ("RBC O neg", "O-"), ("RBC 0 Rh-", "O-"), ("O negative red cells", "O-"),
        ("RBC_AB_POS", "AB+"), ("RBC-B+", "B+"), ("RBC (A RhD positive)", "A+"), ("RBC A-pos", "A+"),
        ("RBC A - positive", "A+"), ("RBC O\u2212", "O-"), ("RBC Fy(a-) O+", "O+"), ("RBC O+ CMV neg", "O+"),
        ("AB plasma", "AB"), ("FFP A", "A"), ("Plasma A - thawed", "A"), ("RBC 0-5 days", ""), ("RBC CPDA-1", ""),
        ("Product A", ""), ("platelets", ""), ("RBC O+ or A+", ""),
    ],
)  # fmt: skip
def test_the_group_in_a_name(name, group):
    assert group_of(name) == group


def test_only_the_same_product_stands_in():
    names = [
        "RBC O-",
        "RBC A+",
        "RBC irradiated A+",
        "platelets O-",
        "platelets A+",
        "FFP O",
        "AB FFP",
        "RBC",
    ]
    assert standard_pairs(names, "red cells") == [("RBC A+", "RBC O-")]
    assert standard_pairs(names, "plasma") == [("FFP O", "AB FFP")]


def test_a_name_with_two_components_gets_no_table():
    assert component_of("plasma-reduced whole blood O-") == ""
    assert not standard_pairs(["plasma-reduced whole blood O-", "plasma-reduced whole blood AB-"], "plasma")


@pytest.mark.parametrize(
    ("needed", "given", "words", "never"),
    [
        ("RBC O+", "RBC A+", "ABO-incompatible red cells", True),
        ("FFP A", "FFP O", "ABO-incompatible plasma", True),
        ("platelets A+", "RBC A+", "red cells for platelets", True),
        ("FFP AB", "FFP A", "ABO-incompatible plasma", False),
        ("RBC O-", "RBC O+", "RhD-positive", False),
        ("platelets A-", "platelets A+", "RhD-positive", False),
        ("RBC O+", "whole blood O+", "whole blood for red cells", False),
        ("RBC irradiated A+", "RBC A+", "not irradiated", False),
        ("E0336 O+", "E0336 A+", "if these are red cells", False),
    ],
)
def test_what_speaks_against_a_substitute(needed, given, words, never):
    reason, refused = mismatch(needed, given)
    assert words in reason and refused == never


@pytest.mark.parametrize(
    ("needed", "given"),
    [
        ("RBC A+", "RBC O-"),
        ("FFP O-", "FFP AB+"),
        ("platelets O+", "platelets A+"),
        ("RBC A+", "RBC irradiated A+"),
    ],
)
def test_nothing_speaks_against_usual_practice(needed, given):
    assert mismatch(needed, given) == ("", False)
