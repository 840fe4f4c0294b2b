"""The JSON interface and its guards, on a real server."""

import json
import logging
import re
import socket
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import itecausal as ic
from itecausal.effects.model_file import save_model
from itecausal.serving.guard import MAX_BODY_BYTES
from tests.effects.model_files.kinds import FOLDER
from tests.reporting.studies import fit, of_kind, table
from tests.serving.servers import serving

PATIENTS = [{"x": 0.5, "site": "north", "smoker": True}, {"x": None, "site": "south"}]


@pytest.fixture(scope="module")
def study():
    data = table(90, arms=3)
    data = data.assign(site=np.where(data["z"] > 0, "north", "south"), smoker=data["z"] ** 2 > 1)
    data.loc["P0007", "x"] = 5432.19
    return fit(data, covariates=["x", "site", "smoker"]), data


@pytest.fixture(scope="module")
def client(study):
    with serving(study[0]) as client:
        yield client


def assert_rows(rows, expected):
    rows = pd.DataFrame(rows).set_index("patient").rename_axis(None)
    pd.testing.assert_frame_equal(rows, expected, check_dtype=False, check_index_type=False)


def test_the_numbers_are_the_librarys(client, study):
    model, data = study[0], pd.DataFrame(PATIENTS)
    answer = client.post("/predict", json={"patients": PATIENTS}).json()
    assert list(answer) == ["effects", "expected"]
    assert_rows(answer["effects"], model.predict(data).summary())
    assert_rows(answer["expected"], model.expected(data))

    more = {"rho": 0, "level": 0.8, "margin": 1, "include": ["cate", "explanation"]}
    answer = client.post("/predict", json={"patients": PATIENTS, **more}).json()
    assert_rows(answer["effects"], model.predict(data, rho=0).summary(0.8, 1))
    assert_rows(answer["cate"], model.cate(data, level=0.8))
    flat = [{**row, **row.pop("parts")} for row in answer["explanation"]]
    assert_rows(pd.DataFrame(flat).drop(columns="parts"), model.explain(data))


def test_a_model_without_patients_gives_survival(tmp_path):
    save_model(of_kind("survival")[0], tmp_path / "m.itc", {"verdict": "None."}, patients=False)
    model, patient = ic.load(tmp_path / "m.itc"), {"x": 1.0, "z": None}
    with serving(model) as client:
        answer = client.post("/predict", json={"patients": [patient], "times": [50, 200]}).json()
        late = client.post("/predict", json={"patients": [patient], "times": [201]})
    assert_rows(answer["survival"], model.survival([50, 200], pd.DataFrame([patient])))
    assert (late.status_code, late.json()["field"]) == (422, "times")


def test_a_model_that_cannot_be_shared_can_be_served():
    with serving(ic.load(FOLDER / "v1" / "flexible.itc")) as client:
        assert "Expected outcome" in client.post("/", data={"c0": "0.3"}).text


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ('{"patients": [{}, {"x": "tall"}]}', "patients[1].x"),
        ('{"patients": [{"x": true}]}', "patients[0].x"),
        ('{"patients": [{"x": NaN}]}', "patients[0].x"),
        ('{"patients": [{"x": 1e300}]}', "patients[0].x"),
        ('{"patients": [{"x": 1' + "0" * 400 + "}]}", "patients[0].x"),
        ('{"patients": [{"x": [1]}]}', "patients[0].x"),
        ('{"patients": [{"site": "east"}]}', "patients[0].site"),
        ('{"patients": [{"cite": "north"}]}', "patients[0].cite"),
        ('{"patients": [3]}', "patients[0]"),
        ('{"patients": []}', "patients"),
        (json.dumps({"patients": [{}] * 1001}), "patients"),
        ("{}", "patients"),
        ('{"patients": [{}], "rho": -0.6}', "rho"),
        ('{"patients": [{}], "level": 95}', "level"),
        ('{"patients": [{}], "times": [1]}', "times"),
        ('{"patients": [{}], "levle": 0.9}', "levle"),
        ('{"patients": [', "body"),
        ("[" * 100_000, "body"),
        (b'{"patients": "\xff"}', "body"),
        ("", "body"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_malformed_request_is_refused_by_its_field(client, body, field):
    reply = client.post("/predict", content=body, headers={"Content-Type": "application/json"})
    assert (reply.status_code, reply.json()["field"]) == (422, field)
    assert reply.json()["detail"].startswith(f"{field}: ")


SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters())


@given(st.dictionaries(st.sampled_from(["x", "site", "smoker", "\ud800"]), SCALARS))
def test_any_patient_is_answered_or_refused(client, patient):
    body, kind = json.dumps({"patients": [patient]}), {"Content-Type": "application/json"}
    reply = client.post("/predict", content=body, headers=kind)
    assert next(iter(reply.json())) == {200: "effects", 422: "field"}[reply.status_code]


def test_an_oversized_request_is_refused_with_or_without_a_length(client):
    for content in (b" " * (MAX_BODY_BYTES + 1), iter([b" " * MAX_BODY_BYTES] * 3)):
        reply = client.post("/predict", content=content)
        assert (reply.status_code, reply.json()["field"]) == (413, "body")


@pytest.mark.parametrize(
    ("name", "value", "status"),
    [
        ("Host", "localhost:9000", 200),
        ("Host", "clinic.example", 400),
        ("Host", "localhost.clinic.example", 400),
        ("Origin", "http://clinic.example", 403),
    ],
)
def test_only_its_own_address_and_page_are_answered(client, name, value, status):
    reply = client.get("/", headers={name: value})
    assert reply.status_code == status
    assert status == 200 or reply.json()["field"] == name


def test_it_describes_itself_and_needs_no_network(client):
    assert socket.inet_aton(client.base_url.host)[0] == 127
    schemas = client.get("/openapi.json").json()["components"]["schemas"]
    patient = schemas["Question"]["properties"]["patients"]["items"]["properties"]
    assert patient["site"]["enum"] == ["north", "south", None]
    assert schemas["Answer"]["required"] == ["effects", "expected"]
    assert [client.get(path).status_code for path in ("/docs", "/redoc")] == [404, 404]
    page = client.get("/")
    assert page.headers["content-security-policy"].startswith("default-src 'none'")
    assert not re.search("https?:|//", re.sub(r"/\*.*?\*/", "", page.text, flags=re.S))


def test_no_study_patients_value_is_served(client, study):
    model, data = study
    replies = [
        client.get("/"),
        client.get("/openapi.json"),
        client.post("/", data={"c0": "900"}),
        client.post("/predict", json={"patients": [{"x": 900}]}),
    ]
    assert "5432.19" in " ".join(model.notes_)
    assert replies[3].json()["warnings"][0]["field"] == "x"
    assert "outside the study" in replies[2].text
    for secret in ("P0007", "5432", f"{data['x'].min():g}"):
        assert not any(secret in reply.text for reply in replies)


def test_no_patients_value_is_logged(client, study, monkeypatch, caplog, capfd):
    caplog.set_level(logging.DEBUG, "uvicorn")
    patient = {"patients": [{"x": 987.654}]}
    with warnings.catch_warnings(record=True) as given_warnings:
        warnings.simplefilter("always")
        assert client.post("/predict", json=patient).status_code == 200
    monkeypatch.setattr(study[0], "expected", lambda data, level: {}[data["x"][0]])
    assert client.post("/predict", json=patient).status_code == 500
    assert "KeyError" in caplog.text
    assert "987.65" not in f"{caplog.text}{capfd.readouterr()}{[*map(str, given_warnings)]}"


def test_twenty_clients_at_once_each_get_their_own_answer(client, study):
    patients = [{"x": k / 10, "site": "north", "smoker": k % 2 == 1 or None} for k in range(20)]
    with ThreadPoolExecutor(20) as pool:
        replies = pool.map(lambda own: client.post("/predict", json={"patients": [own]}), patients)
        means = [row["mean"] for reply in replies for row in reply.json()["effects"]]
    np.testing.assert_allclose(means, study[0].predict(pd.DataFrame(patients)).summary()["mean"])


def test_a_form_with_a_mistake_names_the_covariate(client):
    for form, name in (({"c0": "tall"}, "x"), ({"c1": "7"}, "site"), ({"c9": "1"}, "c9")):
        reply = client.post("/", data=form)
        assert reply.status_code == 422
        assert f'role="alert">{name}: ' in reply.text
        assert 'id="results"' not in reply.text
