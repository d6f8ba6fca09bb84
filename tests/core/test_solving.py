"""The solve path: which method it takes, and what a study of a user's own gets from it."""

from dataclasses import replace

import cvxpy as cp
import pandas as pd
import pytest
from small_cases import SMALL

import carechain
from carechain import Field, InputError, Schema, Study, Table, blood_network, blood_routing, studies
from carechain.blood_routing import paper
from carechain.core.engine import installed_engine, stated_rules
from carechain.core.jobs import cache
from carechain.core.study import study_of

CLOSED_DAY = Field("closed_day", "whole", "A day without deliveries.", optional=True)


class CaseWithClosedDay(blood_routing.Case):
    schema = replace(
        blood_routing.Case.schema, parameters=(*blood_routing.Case.schema.parameters, CLOSED_DAY)
    )


def build_with_closed_day(case):
    model = paper.build(case)
    if case.closed_day:
        model.add({"closed day": model.v.z[:, case.closed_day - 1] == 0})
    return model


WITH_CLOSED_DAY = replace(
    blood_routing.STUDY, case_type=CaseWithClosedDay, build=build_with_closed_day, methods={}
)


def test_a_rule_that_the_engine_does_not_know_is_solved_on_the_model():
    case = CaseWithClosedDay(blood_routing.generate(3, sites=2, days=3, policy="max_level").to_frames())
    assert WITH_CLOSED_DAY.engine_for(case)
    usual = WITH_CLOSED_DAY.solve(case)
    assert "rounds" not in usual.details and not any("engine" in note for note in usual.notes)
    busy = 2
    assert busy in usual.tables["routes"]["day"].tolist()

    closed = WITH_CLOSED_DAY.solve(case.replace(closed_day=busy))
    assert closed.status == "optimal" and closed.objective > usual.objective
    assert busy not in closed.tables["routes"]["day"].tolist()
    assert any("does not know closed_day" in note for note in closed.notes)


@pytest.mark.parametrize(
    ("field", "value", "rules"),
    [
        (Field("new", "number", "", optional=True), None, []),
        (Field("new", "number", "", optional=True), 0, ["new"]),
        (Field("new", "flag", "", optional=True, default=False), None, []),
        (Field("new", "flag", "", optional=True, default=True), None, ["new"]),
        (Field("new", "choice", "", optional=True, choices=("a", "b")), "b", ["new=b"]),
    ],
)
def test_a_case_states_the_rules_that_it_uses(field, value, rules):
    table = Table("rows", "", (Field("name", "text", ""), field))
    extra = Table("extra", "", (Field("name", "text", ""),), optional=True)

    class Case(carechain.Case):
        schema = Schema("toy", (table, extra), (field,), ())

    case = Case({"rows": pd.DataFrame({"name": ["a"], "new": [value]})}, new=value)
    assert list(stated_rules(case)) == rules + [f"rows.{rule}" for rule in rules]
    assert list(stated_rules(case.replace(extra=pd.DataFrame({"name": ["a"]}))))[-1] == "extra"


@pytest.mark.parametrize("name", studies.PAPERS)
def test_the_engines_know_the_shipped_and_generated_cases(name):
    study = studies.get(name)
    assert study.engine_for(study.load()) and study.engine_for(SMALL[name]())


def test_a_broken_engine_is_not_taken_for_an_absent_one(tmp_path, monkeypatch):
    (tmp_path / "broken_hook.py").write_text("import no_such_dependency", encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    assert installed_engine("carechain.engines.no_such_study.hook") is None
    with pytest.raises(ModuleNotFoundError, match="no_such_dependency"):
        installed_engine("broken_hook")


def test_every_way_to_solve_carries_the_inputs_notes_and_doubts():
    frames = SMALL["blood-network"]().to_frames()
    case = blood_network.load(frames | {"closed_days": pd.DataFrame({"day": [1]})}, note="Ours.")
    assert case.doubts
    results = [
        blood_network.solve(case),
        blood_network.build(case).solve(),
        blood_network.solve_many([case], jobs=1)[0],
        *blood_network.pareto(case, shortage_levels=2, coverage_levels=2),
    ]
    assert all(result.doubts == case.doubts and result.notes.count("Ours.") == 1 for result in results)


def kit_packing(**parts):
    class Kits(carechain.Case):
        schema = Schema(
            "kits",
            (Table("kits", "", (Field("kit", "name", "", defines="kit"), Field("kg", "number", ""))),),
            (Field("limit_kg", "number", ""),),
            (Table("packed", "", (Field("kit", "name", "", refers=("kit",)),), may_be_empty=True),),
        )

        def own_problems(self):
            for row in self.kits.query("kg > 100").index:
                yield self.problem_at("kits", row, "kg", "is too heavy to lift")

    def build(case):
        x = cp.Variable(len(case.kits), boolean=True)
        rules = {"weight": case.kits["kg"].to_numpy() @ x <= case.limit_kg}
        return carechain.Model(
            case,
            {"x": x},
            cp.Maximize(cp.sum(x)),
            rules,
            lambda: {"packed": case.kits[["kit"]][x.value > 0.5]},
        )

    def replay(case, plan):
        return carechain.Verification([], len(plan["packed"]), pd.Series({"kits": len(plan["packed"])}))

    return Study(
        **{"title": "Kits", "case_type": Kits, "build": build, "replay": replay, "sense": lambda case: "max"}
        | parts
    )


KITS = {"kits": pd.DataFrame({"kit": ["a", "b", "c"], "kg": [1, 2, 3]})}


def test_a_users_study_solves_and_sweeps_but_stays_out_of_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    study = kit_packing()
    case = study.load(KITS, limit_kg=3)
    assert study_of(case) is study
    assert study.solve(case).objective == study.build(case).solve().objective == 2
    assert study.sweep(case, {"limit_kg": [1, 6]})["objective"].tolist() == [1, 3]
    assert not list(tmp_path.iterdir())
    with pytest.raises(InputError, match="row 3, column kg: is too heavy"):
        case.replace(kits=case.kits.assign(kg=[1, 200, 3]))
    with pytest.raises(InputError, match="needs `build`"):
        kit_packing(build=None)


def test_a_study_written_to_the_first_manual_still_works():
    from carechain.core.tables.schema import Schema as FirstSchema

    today = kit_packing()

    class Case(today.case_type):
        def _doubts(self):
            yield "Weigh them again."

    methods = {"paper": lambda case, options: today.build(case)._run(options)}
    study = Study(title="Kits", case_type=Case, methods=methods, replay=today.replay, sense=today.sense)
    result = study.solve(study.load(KITS, limit_kg=3))
    assert (FirstSchema, result.objective, result.doubts) == (Schema, 2, ["Weigh them again."])
