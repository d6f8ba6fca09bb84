"""Legs as lists, coordinates, and what follows from them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from saving import refusal, with_files

from carechain import InputError, blood_network, blood_routing, organ_transport, radiopharmacy
from carechain.core.display import maps
from carechain.io.places import great_circle_km

CASES = Path(__file__).with_name("cases")
TOWNS = blood_routing.load(CASES / "currency-signs")
ORGANS = organ_transport.load(CASES / "organ-waits-aboard")
LEGS = "from,to,km | Centre,North,10 | Centre,East,12 | South,Centre,14 | North,East,7 | North,South,15 | East,South,9"
PLACES = "place,latitude,longitude | Centre,36.5,53 | North,36.56,53 | East,36.53,53.05 | South,36.47,53.04"
DEGREE_KM = 111.19508  # of a great circle


def towns(tmp_path, distances=None, places=PLACES, **parameters):
    return blood_routing.load(with_files(tmp_path, TOWNS, distances=distances, places=places), **parameters)


def noted(case, words):
    return any(words in note for note in case.notes)


def test_a_list_of_legs(tmp_path):
    assert towns(tmp_path, LEGS, None) == towns(tmp_path, LEGS.replace("km", "Distance (km)"), None) == TOWNS
    one_way = towns(tmp_path, LEGS.replace("km", "miles") + " | North,Centre,20", None).distances
    assert [one_way["North"]["Centre"], one_way["Centre"]["North"]] == pytest.approx([16.09344, 32.18688])


@pytest.mark.parametrize(
    ("distances", "places", "words"),
    [
        (LEGS.replace(" | North,East,7", ""), None, "distances.csv: has no leg between 'North' and 'East'"),
        (LEGS + " | North,East,8", None, "row 8, column from and to: 'North', 'East' repeats row 5"),
        (LEGS.replace("South,9", "Soth,9"), None, "the nearest valid name is 'South'"),
        (LEGS.replace("km", "minutes"), None, "column km: is missing from the header"),
        (None, None, "the table distances is missing"),
        (
            None,
            PLACES.replace("South", "Soth"),
            "places.csv: has no row for 'South'; is 'Soth' meant for it?",
        ),
        (None, PLACES.replace("36.56,53", "53,36.56"), "row 3, column latitude: 'North' lies 2,2"),
        (None, PLACES.replace("36.56,53", "53,36.56"), "are its latitude and longitude swapped?"),
        (
            None,
            PLACES.replace("36.56,53", "139.7,35.7"),
            "is not between -90 and 90; are latitude and longitude swap",
        ),
        (
            None,
            PLACES.replace("36.56,53", "36.56,530"),
            "column longitude: '530' is not between -180 and 180",
        ),
        (None, PLACES.replace("36.56,53", "-36.56,53"), "has its latitude the wrong sign?"),
        (None, PLACES.replace("36.56,53", "0,0"), "an address that was not found"),
        (None, PLACES.replace("36.56,53", "53 E,36.56 N"), "'53 E' is not a latitude"),
        (None, PLACES.replace("36.56,53", ",53"), "row 3, column latitude: is blank"),
        (None, PLACES + " | north,36,53", "repeats row 3"),
    ],
)
def test_legs_and_places_that_are_refused(tmp_path, distances, places, words):
    assert words in refusal(blood_routing, with_files(tmp_path, TOWNS, distances=distances, places=places))


def test_great_circles():
    points = np.array([[0, 0], [0, 90], [90, 0], [0, 179.5], [0, -179.5]])
    km = great_circle_km(points, points)
    assert [km[0, 1], km[1, 2], km[3, 4]] == pytest.approx([90 * DEGREE_KM, 90 * DEGREE_KM, DEGREE_KM])


@pytest.mark.parametrize("name", ["saved", "saved.xlsx"])
def test_estimates_are_marked_and_stay_so(tmp_path, name):
    case = towns(tmp_path)
    assert case.distances.loc["Centre", "North"] == pytest.approx(0.06 * DEGREE_KM * 1.3)
    assert (case.places, list(case.coordinates.loc["East"])) == (TOWNS.places, [36.53, 53.05])
    again = blood_routing.load(case.save(tmp_path / name))
    assert again == case
    for kept in (again, case.replace(vehicles=1), case.replace(supply=case.supply)):
        assert noted(kept, "Estimated, not measured: all distances, as great-circle distance times 1.3.")
    assert case.replace(road_factor=1).distances.loc["Centre", "North"] == pytest.approx(0.06 * DEGREE_KM)
    assert not case.replace(distances=TOWNS.distances).estimated


def test_only_the_missing_legs_are_estimated(tmp_path):
    case = towns(tmp_path, LEGS.replace(" | Centre,North,10", ""))
    assert (case.estimated["distances"].sum().sum(), case.distances.loc["East", "North"]) == (2, 7)
    assert noted(case, "1 leg of distances ('Centre - North')")
    again = blood_routing.load(case.save(tmp_path / "saved"))
    assert (again, again.estimated["distances"].sum().sum()) == (case, 2)


def test_times_need_a_speed(tmp_path):
    folder = with_files(tmp_path, ORGANS, travel_minutes=None, places=PLACES.replace("Centre", "Base"))
    assert "without the parameter speed_kmh" in refusal(organ_transport, folder)
    case = organ_transport.load(folder, speed_kmh=30)
    assert case.travel_minutes.loc["Base", "North"] == pytest.approx(2 * 0.06 * DEGREE_KM * 1.3)
    assert noted(case, "times 1.3, at 30 km/h")
    (folder / "travel_minutes.csv").write_text("from,to,hours\nSouth,East,0.5\n", encoding="utf-8")
    case = organ_transport.load(folder, speed_kmh=30)
    assert case.travel_minutes.loc["East", "South"] == 30
    assert organ_transport.load(case.save(tmp_path / "saved")) == case


def test_coordinates_as_people_write_them(tmp_path):
    typed = "Name;Lat;Lng (°) | Centre;36°30'N;53 E | North;36,560;53°0′0″E | East;N 36.53;۵۳٫۰۵ | South;36.470;53.04"
    assert towns(tmp_path, places=typed) == towns(tmp_path)


def test_places_beside_a_matrix_change_no_leg(tmp_path):
    def load(places):
        case = blood_routing.load(with_files(tmp_path, TOWNS, places=places))
        pd.testing.assert_frame_equal(case.distances, TOWNS.distances)
        return case

    assert (load(PLACES).notes, load(PLACES).estimated) == ([], {})
    assert noted(load("name,phone | North,123"), "no latitude or longitude, so the table was ignored")
    (tmp_path / "case" / "geocoded.csv").write_text("name,lat,lon\n", encoding="utf-8")
    assert noted(load(None), "If 'geocoded.csv' holds coordinates, call it places")
    partial = load(PLACES.replace("South", "Harbour"))
    assert partial.coordinates is None
    assert noted(partial, "there is no row for 'South', so no map is to scale")
    assert noted(partial, "ignored: 'Harbour'")
    assert noted(load(PLACES.replace("36.56", "39.56")), "are the coordinates right?")


def test_a_given_matrix_shows_that_all_coordinates_are_swapped(tmp_path):
    points = pd.DataFrame({"place": TOWNS.places, "latitude": 60.0, "longitude": [10, 11, 12, 13]})
    measured = TOWNS.replace(places=points, distances=pd.DataFrame(columns=["from", "to", "km"])).distances
    swapped = points.rename(columns={"latitude": "longitude", "longitude": "latitude"})
    assert noted(TOWNS.replace(places=swapped, distances=measured), "swapped throughout?")


def test_a_map_is_true_to_scale():
    places = pd.DataFrame({"latitude": [-17.0, -16, -20, -17], "longitude": [179.0, 179, 177, -178]})
    points = maps.project(places)
    drawn = np.linalg.norm(points[:, None] - points, axis=2)
    assert drawn == pytest.approx(great_circle_km(places.to_numpy(), places.to_numpy()), rel=1e-3)
    assert list(points[1]) == pytest.approx([0, DEGREE_KM])
    assert points[3, 0] > 0  # east, across the date line


def test_routes_as_geojson(tmp_path):
    case = towns(tmp_path, start_date="2024-05-18")
    routes = pd.DataFrame({"day": 2, "vehicle": 1, "stop": [2, 1], "site": ["North", "East"]})
    plan = {"routes": routes, "deliveries": pd.DataFrame(columns=["day", "site", "age", "units"])}
    path = case.save_geojson(plan, tmp_path / "routes.geojson")
    *points, route = json.loads(case.save_geojson(plan, path).read_text(encoding="utf-8"))["features"]
    assert [point["properties"]["kind"] for point in points] == ["depot", "site", "site", "site"]
    assert route["geometry"]["coordinates"] == [[53, 36.5], [53.05, 36.53], [53, 36.56], [53, 36.5]]
    stops = ["Centre", "East", "North", "Centre"]
    assert route["properties"] == {"day": 2, "vehicle": 1, "date": "2024-05-19", "stops": stops}
    path.write_text('{"type": "FeatureCollection"}', encoding="utf-8")
    with pytest.raises(InputError, match="is not a route map that carechain wrote"):
        case.save_geojson(plan, path)
    with pytest.raises(InputError, match="GeoJSON needs a table places"):
        TOWNS.save_geojson(plan, tmp_path / "other.geojson")


def test_radiopharmacy_estimates_a_blank_journey(tmp_path):
    given = radiopharmacy.load()
    names, hospitals = given.names["hospital"], given.hospitals
    places = pd.DataFrame({"place": ["Plant", *names], "latitude": 35 + np.arange(5) / 10, "longitude": 51.0})
    hospitals.loc[1, "travel_min"] = None
    case = given.replace(places=places, hospitals=hospitals, speed_kmh=60)
    assert list(case.hospitals["travel_min"]) == pytest.approx(
        hospitals["travel_min"].fillna(0.2 * DEGREE_KM * 1.3)
    )
    again = radiopharmacy.load(case.save(tmp_path / "case"))
    assert (again, noted(again, f"travel_min from 'Plant' to '{names[1]}'")) == (case, True)
    places.loc[5] = ["Annex", 35.3, 51]
    with pytest.raises(InputError, match="name its start in the parameter depot"):
        case.replace(places=places)
    assert case.replace(places=places, depot="annex").hospitals["travel_min"][1] == pytest.approx(
        0.1 * DEGREE_KM * 1.3
    )
    with pytest.raises(InputError, match="column travel_min: is missing from the header"):
        given.replace(hospitals=hospitals.drop(columns="travel_min"))


@pytest.mark.parametrize("study", [organ_transport, radiopharmacy, blood_network])
def test_every_line_of_a_solved_plan_joins_its_places(tmp_path, study):
    case = ORGANS if study is organ_transport else study.load()
    names = [name for kind in case.schema.mapped for name in case.names.get(kind, ["Plant"])]
    at = {name: [51 + n / 100, 35 + n % 3 / 100] for n, name in enumerate(names)}
    case = case.replace(
        places=pd.DataFrame([[name, *at[name]] for name in at], columns=["place", "lon", "lat"])
    )
    path = case.save_geojson(study.solve(case), tmp_path / "plan.geojson")
    lines = json.loads(path.read_text(encoding="utf-8"))["features"][len(names) :]
    assert lines
    for line in lines:
        assert line["geometry"]["coordinates"] == [at[stop] for stop in line["properties"]["stops"]]
        assert len(line["properties"]["stops"]) > 1


def test_a_speed_in_miles_per_hour():
    parameters = pd.DataFrame({"name": ["depot", "speed_kmh"], "value": ["Base", 30], "unit": ["", "mph"]})
    case = organ_transport.load(ORGANS.to_frames() | {"parameters": parameters})
    assert case.speed_kmh == pytest.approx(48.28032)


def test_a_workbook_keeps_every_digit(tmp_path):
    case = towns(tmp_path, places=PLACES.replace("36.56", repr(36.56 + 7e-15)))
    assert blood_routing.load(case.save(tmp_path / "case.xlsx")) == case
